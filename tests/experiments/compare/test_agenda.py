"""The order of `compare`'s jobs and its estimate of the time left, on simulated durations."""

import threading
from typing import NamedTuple

import numpy as np
import pytest

from dbnasr.experiments.compare.agenda import Agenda, Job
from dbnasr.experiments.compare.dispatch import Dispatcher, JobEnd
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Threads
from dbnasr.support.progress import Steps

CHECK_SECONDS = 0.01  # to find that an output is up to date


class Course(NamedTuple):
    seconds: float
    busy: float  # the share of the cores' time
    forecasts: list[tuple[float, float]]  # when each was made, and the end that it foretold


def experiment(random, systems=4, folds=2, runs=3):
    """Jobs as `compare` makes them, whose `work` is their core-seconds. Systems differ tenfold, and folds by 10%."""
    jobs = []

    def add(stage, system, seconds, needs=(), size=1.0):
        jobs.append(Job(stage, system, seconds * size * random.lognormal(0, 0.1), list(needs), size))
        return jobs[-1]

    for system, seconds in enumerate(60 * 10 ** random.uniform(size=systems)):
        for _ in range(folds * runs):
            tuning = add("tune", system, 0.3 * seconds, [add("train", system, seconds, size=0.8)])
            add("test", system, 0.1 * seconds, [add("train", system, seconds), tuning])
    return jobs


def simulate(jobs, cores, up_to_date=(), helpers_gain=0.0):
    """A job's further cores each add `helpers_gain` of one core's speed."""
    now, forecasts = 0.0, []
    agenda = Agenda(cores, lambda: now)
    agenda.add(jobs)
    left = {job: CHECK_SECONDS if job in up_to_date else job.work for job in jobs}
    total, ended = sum(left.values()), set()
    while not agenda.is_finished:
        while job := agenda.start_next():
            assert ended.issuperset(job.needs)
        speeds = {job: 1 + helpers_gain * (share - 1) for job, share in agenda.shares.items()}
        first = min(speeds, key=lambda job: left[job] / speeds[job])
        step = left[first] / speeds[first]
        for job, speed in speeds.items():
            left[job] -= step * speed
        now += step
        agenda.finish(first, worked=first not in up_to_date)
        ended.add(first)
        if (seconds := agenda.seconds_left()) is not None:
            forecasts.append((now, now + seconds))
    assert ended == set(jobs)
    return Course(now, total / cores / now, forecasts)


def worst_forecast(course, after):
    """The error of the foretold end, as a share of the whole time, once that share of it has passed."""
    return max(abs(end / course.seconds - 1) for made, end in course.forecasts if made > after * course.seconds)


@pytest.mark.parametrize("seed", range(5))
def test_two_cores_are_busy_even_if_a_second_core_never_helps_a_job(seed):
    course = simulate(experiment(np.random.default_rng(seed)), 2)
    assert course.busy > 0.97
    assert worst_forecast(course, after=0.25) < 0.12


@pytest.mark.parametrize("seed", range(5))
def test_idle_cores_go_to_the_last_of_few_trainings(seed):
    def busy(helpers_gain):
        return simulate(experiment(np.random.default_rng(seed), systems=3, folds=1, runs=1), 2, (), helpers_gain).busy

    assert busy(0.5) > 0.9 and busy(0.5) >= busy(0)


def test_the_longest_work_goes_first_once_durations_are_known():
    jobs = [Job("train", "small", 1) for _ in range(40)] + [Job("train", "large", 20) for _ in range(3)]
    assert simulate(jobs, 2).seconds == 50


def test_one_slow_kind_of_job_gives_no_forecast_for_the_others():
    jobs = [Job("train", owner, 100 if owner == 0 else 1) for owner in range(10) for _ in range(2)]
    course = simulate(jobs, 1)
    assert course.forecasts and course.forecasts[0][0] >= 104


@pytest.mark.parametrize("outdated", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_forecast_is_right_after_resuming(seed, outdated):
    """Half of each system's folds have their outputs. After an edit, those must be made again all the same."""
    jobs = experiment(np.random.default_rng(seed), runs=6)
    with_outputs = [job for position, job in enumerate(jobs) if position // 4 % 2 == 0]
    for job in with_outputs:
        job.seems_done = True
    course = simulate(jobs, 2, () if outdated else set(with_outputs))
    assert worst_forecast(course, after=0.25) < 0.12


def dispatch(jobs, cores=2):
    steps = Steps("Jobs")
    Dispatcher(Threads(cores), steps).run(jobs)
    return steps


def test_no_job_waits_for_one_that_it_does_not_need_and_the_last_gets_every_core():
    tested, widths = threading.Event(), []

    def train_long(launch):
        assert tested.wait(60)
        while launch(lambda executor, _: executor.width, None) < 2:
            threading.Event().wait(0.001)
        return JobEnd()

    def test(launch):
        widths.append(launch(lambda executor, _: executor.width, None))
        tested.set()
        return JobEnd()

    short = Job("train", "short", lambda launch: JobEnd())
    dispatch([Job("train", "long", train_long), short, Job("test", "short", test, [short])])
    assert widths == [1]


@pytest.mark.parametrize("cores", [1, 3])
def test_a_failed_job_takes_its_sequels_along_and_another_may_add_jobs(cores):
    ran = []

    def job(name, needs=(), **end):
        return Job("train", name, lambda launch: ran.append(name) or JobEnd(**end), list(needs))

    failing, adding = job("failing", failed=True), job("adding", further_jobs=[job("added")])
    sequel = job("sequel", [failing, adding])
    steps = dispatch([failing, adding, sequel, job("last", [sequel])], cores)
    assert sorted(ran) == ["added", "adding", "failing"] and steps.done == steps.total == 3


def test_an_error_is_raised_while_another_job_still_runs():
    started, released = threading.Event(), threading.Event()

    def slow(launch):
        started.set()
        released.wait(60)
        return JobEnd()

    def broken(launch):
        started.wait(60)
        raise UserError("it cannot be")

    with pytest.raises(UserError, match="it cannot be"):
        dispatch([Job("train", "slow", slow), Job("train", "broken", broken)])
    released.set()
