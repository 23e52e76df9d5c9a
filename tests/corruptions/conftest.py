import cv2
import numpy as np
import pytest
import skimage.data


@pytest.fixture(scope="session")
def photo():
    """A read-only photo with a long side of 1024, at which lengths in px hold as given."""
    image = cv2.resize(skimage.data.astronaut()[60:130], (1024, 140), interpolation=cv2.INTER_CUBIC)
    image.flags.writeable = False
    return image


@pytest.fixture
def rng():
    return np.random.default_rng(0)
