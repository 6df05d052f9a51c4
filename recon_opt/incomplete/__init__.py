"""Fit any reconciler where forecasts or history are lacking for some series, or the time scales make no cycles."""
