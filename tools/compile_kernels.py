"""Fills the cache of kernels on two cores, so that the tests' processes do not each compile the same ones."""

from concurrent.futures import ProcessPoolExecutor

from stream_lsh.engine.engine import Pipeline
from stream_lsh.settings import Settings


def warm_up(settings: Settings) -> None:
    Pipeline(settings).warm_up()


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as processes:
        list(processes.map(warm_up, [Settings(stories=True), Settings(measure="news")]))
