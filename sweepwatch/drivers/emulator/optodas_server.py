"""An OptoDAS publisher on loopback."""

import json

import numpy as np
import zmq

from sweepwatch.drivers.emulator.modbus_server import LOOPBACK
from sweepwatch.drivers.frame import Frame


class OptoDasServer:
    """Frames are strain rate. The attributes may be changed between two, as on an interrogator."""

    def __init__(self, port: int, spacing_m: float = 1.0) -> None:
        self._spacing_m = spacing_m
        self.decimation = 1  # of the interrogator's own channels; the spacing includes it
        self.sensitivity = 1.0  # radians for a strain of 1 over a metre
        self.data_scale = 1.0  # radians a second and metre, for each unit sent
        self.clock_trusted = True
        self._header = b""
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        try:
            self._socket.bind(f"tcp://{LOOPBACK}:{port}")
        except zmq.ZMQError as error:
            self.close()
            raise OSError(f"port {port} is in use") from error

    def publish(self, frame: Frame) -> None:
        last = (frame.channels - 1) * self.decimation
        fields = {
            "bytesPerPackage": 4 * frame.channels,
            "nPackagesPerMessage": frame.samples,
            "nChannels": frame.channels,
            "dataType": "float",
            "dt": float(1 / frame.rate_hz),
            "dtUnit": "s",
            "dx": self._spacing_m,
            "dxUnit": "m",
            "roiTable": [{"roiStart": 0, "roiEnd": last, "roiDec": self.decimation}],
            "dataScale": self.data_scale,
            "unit": "rad/(s*m)",
            "sensitivities": [{"factor": self.sensitivity, "unit": "rad/(strain*m)"}],
            "trustedTimeSource": self.clock_trusted,
        }
        if frame.gauge_length_m:
            fields["gaugeLength"] = frame.gauge_length_m
        header = json.dumps(fields).encode()
        changed, self._header = header != self._header, header
        if changed:
            self._socket.setsockopt(zmq.XPUB_WELCOME_MSG, header)
        while self._socket.poll(0):  # a late joiner is welcomed only once its subscription is read
            self._socket.recv()
        if changed:
            self._socket.send(header)
        stamp = frame.start_ns.to_bytes(8, "little", signed=True)
        factor = self.sensitivity / self.data_scale
        values = frame.data.T if factor == 1 else frame.data.T * factor
        self._socket.send(stamp + np.asarray(values, "<f4").tobytes())

    def close(self) -> None:
        self._context.destroy(linger=0)
