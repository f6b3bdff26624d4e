import gc
import os
import struct
import threading
import time
from multiprocessing.queues import SimpleQueue

from sweepwatch.monitor.workers.executor import LocalExecutor


def send_half_a_result(marker):
    [results] = (each for each in gc.get_objects() if type(each) is SimpleQueue)
    os.write(results._writer.fileno(), struct.pack("!i", 1000) + bytes(500))
    marker.touch()
    time.sleep(600)


def test_a_worker_that_is_ended_while_it_answers_does_not_hang_the_shutdown(tmp_path):
    executor = LocalExecutor(1)
    task = executor.submit(send_half_a_result, marker := tmp_path / "sent")
    while not (marker.exists() or task.done()):
        time.sleep(0.05)
    assert not task.done()
    ending = threading.Thread(target=executor.shutdown, kwargs={"cancel_futures": True})
    ending.start()
    ending.join(30)
    assert not ending.is_alive() and task.done()
    executor.shutdown(cancel_futures=True)
