"""What every reader must do, checked on whatever file a test opens."""

import pickle

import numpy as np

from sweepwatch.drivers.formats import open_recording


def opened(path, content=None, rate_hz=None):
    if content is not None:
        path.write_bytes(content)
    original = open_recording(path, rate_hz, trim=False)
    recording = pickle.loads(pickle.dumps(original))  # as a worker gets it
    layout, samples = recording.layout, recording.read(0, 10**6)
    assert samples.dtype == np.float32
    assert np.array_equal(recording.window(1, 3, 5, 90), samples[1:3, 5:90], equal_nan=True)
    return layout, samples
