"""Pictures that are small enough to commit."""

import io

from PIL import Image


def with_palette(png: bytes) -> bytes:
    """The picture in 256 colours, at about a third of the size."""
    result = io.BytesIO()
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(result, "png", optimize=True)
    return result.getvalue()
