"""The notice of a disturbance: two signals that count down to the start and the end that were announced."""

from collections.abc import Iterator
from typing import NamedTuple

from twin.base.durations import TICKS_PER_SECOND, ticks
from twin.engine.clock import Turn
from twin.engine.cohorts import Cohort
from twin.engine.occurrences import Occurrence, occurrences
from twin.engine.state import PlantState
from twin.engine.streams import Stream
from twin.modelling.operations import Process
from twin.scenario.upsets import Disturbance, Fault, Notice


class _Announcement(NamedTuple):
    """What is said of one occurrence, and for how long. All are ticks."""

    given: int
    withdrawn: int
    start: int
    end: int


def real_occurrences(shape: str, upset: Disturbance | Fault, seed: int, horizon: int) -> Iterator[Occurrence]:
    """The occurrences of an upset, without those that are announced and then called off."""
    planned = occurrences(shape, upset, seed, horizon)
    if isinstance(upset, Fault) or upset.notice is None:
        return planned
    lots = _stream(upset, seed, "lot")
    false_share = upset.notice.false
    return (occurrence for number, occurrence in enumerate(planned) if lots.uniform(number) >= false_share)


def give_notices(plant_state: PlantState, cohort: Cohort, upset: Disturbance, notice: Notice, replica: int) -> Process:
    """Show each announcement of a disturbance in one replica. The next waits until the last is withdrawn."""
    clock = cohort.clock
    horizon = ticks(plant_state.compiled.scenario.duration)
    for announcement in _announcements(upset, notice, plant_state.seeds[replica], horizon):
        if announcement.withdrawn <= cohort.tick:
            continue
        if announcement.given >= horizon:
            return
        yield clock.after(max(announcement.given - cohort.tick, 0), Turn.PLANT)
        deadlines = {notice.starts_in: announcement.start, notice.ends_in: announcement.end}
        if cohort.present(replica):
            _count_down(plant_state, replica, deadlines)
        yield clock.after(announcement.withdrawn - cohort.tick, Turn.PLANT)
        if cohort.present(replica):
            _count_down(plant_state, replica, dict.fromkeys(notice.signals, 0))


def _announcements(upset: Disturbance, notice: Notice, seed: int, horizon: int) -> Iterator[_Announcement]:
    """They include what is planned for just after the run, so that the run's length changes no notice."""
    lots = _stream(upset, seed, "lot")
    start_errors = _stream(upset, seed, "start")
    end_errors = _stream(upset, seed, "end")
    planned = occurrences("step", upset, seed, horizon + ticks(notice.ahead + notice.error))
    for number, occurrence in enumerate(planned):
        lot = lots.uniform(number)
        if lot >= 1 - notice.missed:
            continue
        start = occurrence.start + ticks(start_errors.uniform(number, -notice.error, notice.error))
        end = occurrence.end + ticks(end_errors.uniform(number, -notice.error, notice.error))
        withdrawn = start if lot < notice.false else occurrence.end
        yield _Announcement(start - ticks(notice.ahead), withdrawn, start, max(start, end))


def _stream(upset: Disturbance, seed: int, purpose: str) -> Stream:
    return Stream(seed, f"notice/{upset.name}/{purpose}")


def _count_down(plant_state: PlantState, replica: int, deadlines: dict[str, int]) -> None:
    """Make each signal show the seconds until its tick. Its lower bound holds it at 0 from then on."""
    replicas = range(replica, replica + 1)
    plant_state.settle(replicas, exactly=True)
    for name, deadline in deadlines.items():
        state = plant_state.arrays.target_states[replica, plant_state.compiled.targets.index(name)]
        state["offset"] = deadline / TICKS_PER_SECOND
        state["slope"] = -1 / TICKS_PER_SECOND
    plant_state.refresh(replicas)
