"""Give the terms one scale for each column, where the columns are series of very different sizes.

A function of each entry can take any factor on each column of its image. With the same factors, such images are of one
kind in the least-squares step, and that step treats small series and large ones alike.
"""

from dataclasses import replace

import numpy as np

from ...numerics.maps import Array
from ..images import Image, picks_rows
from ..terms import Model, Term


def on_common_scale(model: Model, units: Array) -> Model:
    """`units` has the rough sizes of the first block's entries. Columns of one size leave the model as it is."""
    sizes = units.max(axis=0)
    if (sizes == sizes[0]).all():
        return model
    # A square cannot be rescaled, so it sets the scale if it can. Otherwise errors grow like the root of the size.
    whole = [each.right for each in model.squares if each.block == 0 and each.right.any(axis=1).all()]
    diagonal = [right for right in whole if picks_rows(right.T)]
    scale = np.linalg.norm([*diagonal[::-1], *whole][0], axis=1) if whole else sizes**-0.5
    terms = [_rescaled(term, scale) for term in model.terms]
    equalities = [_rescaled(term, scale) for term in model.equalities]
    return replace(model, terms=terms, equalities=equalities, column_scale=scale)


def _rescaled(term: Term, scale: Array) -> Term:
    image = term.image
    if not (term.atom.varies_by_column and image.is_plain and image.block == 0 and picks_rows(image.right.T)):
        return term
    factors = np.abs(image.right).sum(axis=0)
    changes = np.divide(scale @ (image.right != 0), factors, out=np.ones(len(factors)), where=factors > 0)
    back = np.broadcast_to(1 / changes, image.shape)
    origins = term.origins
    if term.level is None:
        origins = tuple(replace(each, scale=each.scale * back.ravel()[each.places]) for each in origins)
    rescaled = Image.plain(image.left, image.right * changes, image.offset * changes)
    return replace(term, atom=term.atom.scaled(back), image=rescaled, origins=origins)
