"""The threads that help with one job, each in a lane of the same calls."""

import threading
import time
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

from qmetro_graph.solvers.interrupts import held_back

from .board import ALONE, GONE, new_board
from .tuning import TUNING as T

_Task = tuple[Callable[..., Any], tuple[Any, ...]]


class Ledger:
    """Lanes wait for each other, so on a busy machine they lose time. Then they rest, longer each time."""

    def __init__(self) -> None:
        self._saved, self._rest, self._resumes = 0.0, T.lane_rest, 0.0

    @property
    def is_resting(self) -> bool:
        return time.monotonic() < self._resumes

    def account(self, seconds: float) -> None:
        """Note what a call saved, or lost, by its lanes."""
        self._saved = min(self._saved + seconds, T.lane_credit)
        if self._saved < -T.lane_loss:
            self._saved, self._resumes, self._rest = 0.0, time.monotonic() + self._rest, 2 * self._rest
        elif self._saved == T.lane_credit:
            self._rest = T.lane_rest


class Team:
    """Starts a helper for each core that `recruit` hands over. The `ledger` outlasts one job."""

    def __init__(self, recruit: Callable[[int], int], ledger: Ledger) -> None:
        self._recruit: Callable[[int], int] | None = recruit
        self._board, self._errors, self.ledger = ALONE, list[BaseException](), ledger
        self._helpers: list[tuple[threading.Thread, SimpleQueue[_Task | None]]] = []

    @property
    def size(self) -> int:
        """The lanes that the next call may use."""
        return 1 if self.ledger.is_resting else len(self._board)

    def gather(self) -> int:
        """Take on the cores that have come free, and return the `size`."""
        if self.ledger.is_resting:
            return 1
        if self._recruit and not self._helpers and (count := self._recruit(T.most_lanes - 1)):
            with held_back():  # or Ctrl-C could leave a thread that nobody closes
                for lane in range(1, count + 1):
                    tasks = SimpleQueue[_Task | None]()
                    thread = threading.Thread(target=self._serve, args=(lane, tasks), daemon=True)
                    try:
                        thread.start()
                    except RuntimeError:  # the system allows no more threads
                        self._recruit = None
                        break
                    self._helpers.append((thread, tasks))
                self._board = new_board(1 + len(self._helpers))
        return self.size

    def _serve(self, lane: int, tasks: SimpleQueue[_Task | None]) -> None:
        try:
            while task := tasks.get():
                task[0](*task[1])
        except BaseException as error:
            self._errors.append(error)
        finally:
            self._board[lane, 0] = GONE

    def run(self, kernel: Callable[..., Any], shares: Sequence[tuple[Any, ...]]) -> Any:
        """Call kernel(board, lane, *share) in every lane, and return what the first one does."""
        board = self._board
        try:
            for lane, (_, tasks) in enumerate(self._helpers, 1):
                tasks.put((kernel, (board, lane, *shares[lane])))
            result = kernel(board, 0, *shares[0])
            if self._errors:
                raise self._errors.pop()
        except BaseException:
            self.close()
            raise
        return result

    def close(self) -> int:
        """Let the helpers go, and return how many there were. Later calls run alone."""
        if self._helpers:
            self._board[0, 0] = GONE
        for _, tasks in self._helpers:
            tasks.put(None)
        for thread, _ in self._helpers:
            thread.join()
        count, self._recruit, self._board, self._helpers = len(self._helpers), None, ALONE, []
        return count


def together(team: Team | None, entries: int, kernel: Callable[..., None], *arguments: Any) -> None:
    """Call a kernel that finds its lane's share of so many entries by itself."""
    if team is None or entries < T.lane_entries or (size := team.size) == 1:
        kernel(ALONE, 0, *arguments)
    else:
        team.run(kernel, [arguments] * size)
