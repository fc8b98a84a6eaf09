"""`python -m tests.broker start|stop`: an empty broker on 127.0.0.1:9092, in the background."""

import os
import shutil
import signal
import subprocess
import sys
import time

from tests.broker.kafka import CACHE, Broker, is_free, missing_tools

PORT = 9092
FOLDER = CACHE / "kafka"
PID_FILE = FOLDER / "pid"


def running_pid():
    """The id of our broker's process. After a reboot the id in the file may be another program's."""
    if not PID_FILE.exists():
        return None
    pid = PID_FILE.read_text()
    command = subprocess.run(["ps", "-ww", "-o", "args=", "-p", pid], capture_output=True, text=True).stdout
    return int(pid) if str(FOLDER) in command else None


def start():
    if not running_pid():
        if why := missing_tools():
            sys.exit(f"error: {why}")
        if not is_free(PORT):
            sys.exit(f"error: another program is listening on 127.0.0.1:{PORT}. Stop it first.")
        print("Starting Kafka. The first time, Maven fetches it.", flush=True)
        shutil.rmtree(FOLDER, ignore_errors=True)
        broker = Broker(FOLDER, port=PORT, jvm=("-Xmx1g",)).start(detached=True)
        PID_FILE.write_text(str(broker.process.pid))
    print(f"Kafka is ready on 127.0.0.1:{PORT}. `make kafka-stop` stops it and deletes its topics.")


def stop():
    if pid := running_pid():
        os.kill(pid, signal.SIGKILL)
        while running_pid():
            time.sleep(0.05)
    shutil.rmtree(FOLDER, ignore_errors=True)
    print("Kafka is stopped.")


if __name__ == "__main__":
    if sys.argv[1:] not in (["start"], ["stop"]):
        sys.exit(__doc__)
    start() if sys.argv[1] == "start" else stop()
