"""Fetch a file from a public repository into the cache, and read R's formats."""

import hashlib
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd

from ..errors import FileError, import_extra
from ..files import user_cache

_HOST = "https://raw.githubusercontent.com"
_PATIENCE = 30  # seconds without a byte


class Source(NamedTuple):
    """A file on GitHub at one commit. The checksum makes sure that every user builds the same data from it."""

    repository: str
    commit: str
    path: str
    sha256: str

    @property
    def address(self) -> str:
        host = os.environ.get("RECON_OPT_MIRROR") or _HOST
        return f"{host.rstrip('/')}/{self.repository}/{self.commit}/{quote(self.path)}"

    @property
    def kept_at(self) -> Path:
        return user_cache() / "sources" / f"{self.sha256[:12]}-{self.path.rpartition('/')[2]}"

    def checked(self, copy: Path) -> Path:
        """A user's own copy, if it is this file. Git may have changed the ends of its lines."""
        try:
            content = copy.read_bytes()
        except OSError as error:
            raise FileError(f"Cannot read {copy}: {error.strerror}.") from None
        unix = content.replace(b"\r\n", b"\n")
        spellings = content, unix, unix.replace(b"\n", b"\r\n")
        if not any(hashlib.sha256(each).hexdigest() == self.sha256 for each in spellings):
            raise FileError(f"{copy} differs from {self.address}. Give an unchanged copy, or none to download it.")
        return copy

    def fetched(self) -> Path:
        """The path of a whole copy. One that is absent or damaged is downloaded."""
        pooch = import_extra("pooch", "datasets", "Downloading a data set")
        from requests import RequestException

        path = self.kept_at
        if os.path.isfile(path) and pooch.file_hash(path) == self.sha256:
            return path
        by_hand = f"or save that file as {path} yourself"
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            downloader = pooch.HTTPDownloader(timeout=_PATIENCE)
            pooch.retrieve(self.address, f"sha256:{self.sha256}", path.name, path.parent, downloader=downloader)
        except RequestException as error:
            reason = type(error).__name__ if error.response is None else f"status {error.response.status_code}"
            raise FileError(
                f"Cannot download {self.address} ({reason}). Check the connection and try again, {by_hand}."
            ) from None
        except ValueError:
            raise FileError(
                f"The download of {self.address} has the wrong checksum, so it was discarded. It was cut short, or "
                f"a proxy changed it. Try again, {by_hand}."
            ) from None
        except OSError as error:
            raise FileError(
                f"Cannot keep downloads in {path.parent}: {error.strerror}. Name another folder in the environment "
                "variable RECON_OPT_CACHE."
            ) from None
        return path


def read_r(path: Path) -> Any:
    """The one object in an .rda or .rds file. Dates become timestamps, and a time series loses its dates."""
    rdata = import_extra("rdata", "datasets", "Reading R's data files")
    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "ts": _plain, "Date": _dates, "yearmonth": _dates}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # a tibble is read as the data frame that it is
        if path.suffix == ".rds":
            return rdata.read_rds(path, constructor_dict=constructors)
        (found,) = rdata.read_rda(path, constructor_dict=constructors).values()
    return found


def _plain(values: Any, attributes: Any) -> Any:
    return values


def _dates(days: Any, attributes: Any) -> np.ndarray:
    return pd.to_datetime(np.asarray(days, dtype=float), unit="D").to_numpy()
