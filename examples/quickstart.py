"""Reconcile a simulated hierarchy with MinT and IComb, and score both on held-out months."""

from recon_opt import IComb, MinT
from recon_opt.simulation import simulate

data = simulate()
actual, fitted = data.actual[data.training], data.forecasts[data.training]
future, base = data.actual[data.held_out], data.forecasts[data.held_out]

print(f"{'base':<24} MSE {((base - future) ** 2).mean(axis=None):7.0f}")
for model in (MinT(), IComb(penalty="ridge"), IComb(penalty="lasso")):
    forecasts = model.fit(data.hierarchy, actual, fitted).reconcile(base)
    error = ((forecasts - future) ** 2).mean(axis=None)
    print(f"{model!r:<24} MSE {error:7.0f}, gap {model.report_.gap:.0e}, {len(model.kept_)} series kept")
