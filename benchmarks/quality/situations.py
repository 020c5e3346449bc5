"""Things that real signals do, each as a healthy stream and as the same stream with a fault."""

from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np

from benchmarks.quality.running import Values
from benchmarks.quality.signals import DAY, HOUR, MINUTE, Case, Signal
from driftwire.detectors.fleet import Settings

Make = Callable[[np.random.Generator], Case]
SITUATIONS: dict[str, Make] = {}
UP, DOWN = {"direction": "up"}, {"direction": "down"}


def situation(make: Make) -> Make:
    SITUATIONS[make.__name__.replace("_", " ")] = make
    return make


def _shop(rng: np.random.Generator, days: int, working: int = 5) -> tuple[Signal, Values, Values]:
    s, opens = Signal(rng, days * DAY, 5 * MINUTE), rng.uniform(5, 9)
    return s, 12 + s.noise(1.5), 40 * s.daily(opens, opens + 11, working)


@situation
def a_shift_draws_more(rng: np.random.Generator) -> Case:
    s, idle, load = _shop(rng, 26)
    return s.case(idle + load, idle + 1.4 * load, 23 * DAY, 12 * HOUR, 15 * DAY, told=UP)


@situation
def a_shift_does_not_start(rng: np.random.Generator) -> Case:
    s, idle, load = _shop(rng, 26)
    return s.case(idle + load, idle, 21 * DAY, 14 * HOUR, 15 * DAY, told=DOWN)


@situation
def a_shift_runs_on_a_sunday(rng: np.random.Generator) -> Case:
    s, idle, load = _shop(rng, 36, working=6)
    return s.case(idle + load, idle + np.roll(load, 288), 34 * DAY, 14 * HOUR, 15 * DAY, told=UP)


@situation
def a_load_stays_on_all_night(rng: np.random.Generator) -> Case:
    s, idle, load = _shop(rng, 14, working=7)
    return s.case(idle + load, idle + 40, 11.5 * DAY, 13 * HOUR, 4 * DAY, told=UP)


@situation
def a_declared_holiday(rng: np.random.Generator) -> Case:
    s, idle, load = _shop(rng, 27)
    load[s.t // DAY == 23] = 0
    settings = Settings(holidays=(date(2026, 3, 25),))
    return s.case(idle + load, idle + 1.4 * load, 24 * DAY, 12 * HOUR, 15 * DAY, settings=settings)


@situation
def a_nightly_job_is_missed(rng: np.random.Generator) -> Case:
    s, due = Signal(rng, 15 * DAY, 2 * MINUTE), rng.uniform(0.5, 5)
    idle = 3 + s.noise(0.5)
    return s.case(idle + 20 * s.daily(due, due + 0.4), idle, 13 * DAY + due * HOUR, 5 * HOUR, 4 * DAY)


@situation
def a_weekly_job_is_missed(rng: np.random.Generator) -> Case:
    s = Signal(rng, 38 * DAY, 5 * MINUTE)
    idle = 3 + s.noise(0.5)
    return s.case(idle + 20 * s.daily(9, 12, days=1), idle, 35 * DAY, 15 * HOUR, 15 * DAY)


@situation
def the_clocks_change(rng: np.random.Generator) -> Case:
    s, opens = Signal(rng, 36 * DAY, 5 * MINUTE), rng.uniform(5, 9)
    values = (
        12
        + s.noise(1.5)
        + 40 * s.daily(opens, opens + 11, early=rng.choice([-HOUR, HOUR]) * (s.t > 20 * DAY))
    )
    return s.case(values, values + 9, 33 * DAY, 3 * HOUR, 4 * DAY)


@situation
def the_clocks_change_under_a_smooth_cycle(rng: np.random.Generator) -> Case:
    s = Signal(rng, 36 * DAY, 10 * MINUTE)
    values = np.where(s.t < 20 * DAY, s.wave(14), s.wave(13)) * 8 + s.noise(0.5)
    return s.case(values, values + 3, 33 * DAY, 12 * HOUR, 4 * DAY)


@situation
def a_flag_that_follows_the_clock_stays_off(rng: np.random.Generator) -> Case:
    s = Signal(rng, 14 * DAY, MINUTE)
    return s.case(s.daily(6, 22), 0 * s.t, 12 * DAY, 12 * HOUR, 4 * DAY)


@situation
def a_solar_string_fails(rng: np.random.Generator) -> Case:
    s = Signal(rng, 26 * DAY, 10 * MINUTE)
    power = 2500 * s.wave(12).clip(0) * (1 + s.noise(0.05, 0.85))
    return s.case(power.round(), (power / 2).round(), 22 * DAY, DAY, 4 * DAY, told=DOWN)


@situation
def a_small_step_under_a_daily_cycle(rng: np.random.Generator) -> Case:
    s = Signal(rng, 30 * DAY, rng.choice([20 * MINUTE, HOUR]))
    values = rng.uniform(3, 10) * s.wave() + s.noise()
    return s.case(values, values - 3, rng.uniform(26, 28) * DAY, DAY, 4 * DAY)


@situation
def noise_that_is_greater_by_day_triples(rng: np.random.Generator) -> Case:
    s = Signal(rng, 14 * DAY, 2 * MINUTE)
    values = s.noise() * (1 + 3 * s.daily(7, 19))
    return s.case(values, 3 * values, 12 * DAY, 12 * HOUR, 4 * DAY, told={"kind": "spread"})


@situation
def a_compressor_draws_more(rng: np.random.Generator) -> Case:
    s = Signal(rng, 5 * DAY, MINUTE)
    current = s.cycle(70 * MINUTE, 40 * MINUTE) * (6 + s.noise(0.15))
    return s.case(current.round(2), (1.25 * current).round(2), 4 * DAY, 5 * HOUR, DAY, told=UP)


@situation
def a_machine_on_long_shifts_draws_more(rng: np.random.Generator) -> Case:
    s = Signal(rng, 11 * DAY, 30)
    on, noise = s.cycle(7 * HOUR, 10 * HOUR), s.noise(0.3)
    return s.case(15 * on + noise, 19 * on + noise, 9 * DAY, 12 * HOUR, 3 * DAY, told=UP)


@situation
def a_press_draws_more_within_the_hour(rng: np.random.Generator) -> Case:
    s = Signal(rng, 4 * HOUR, 1)
    on, noise = s.cycle(90, 45), s.noise(0.3)
    return s.case(15 * on + noise, 19 * on + noise, 3 * HOUR, 15 * MINUTE, HOUR, told=UP)


@situation
def one_of_three_speeds_is_off(rng: np.random.Generator) -> Case:
    s = Signal(rng, 6 * DAY, MINUTE)
    speed, noise = s.cycle(HOUR, HOUR, HOUR), s.noise(0.2)
    return s.case(10 * speed + noise, 10 * speed + 3 * (speed == 2) + noise, 5 * DAY, 12 * HOUR, DAY, told=UP)


def _compressor(s: Signal, off: float, on: float) -> Values:
    running = s.cycle(off, on)
    return 3 + 600 * running + s.noise() * (1 + 7 * running)


@situation
def a_compressor_short_cycles(rng: np.random.Generator) -> Case:
    s = Signal(rng, 4 * DAY, MINUTE)
    usual, quick = _compressor(s, 45 * MINUTE, 25 * MINUTE), _compressor(s, 8 * MINUTE, 5 * MINUTE)
    return s.case(usual, quick, 3 * DAY, 3 * HOUR, DAY, told={"kind": "cycle"})


@situation
def a_compressor_never_stops(rng: np.random.Generator) -> Case:
    s = Signal(rng, 4 * DAY, MINUTE)
    usual = _compressor(s, 45 * MINUTE, 25 * MINUTE)
    return s.case(usual, 603 + s.noise(8), 3 * DAY, 3 * HOUR, DAY, told={"kind": "cycle"})


@situation
def a_tap_never_quite_closes(rng: np.random.Generator) -> Case:
    s = Signal(rng, 9 * DAY, MINUTE)
    uses = rng.uniform(2, 10, len(s.t)) * (rng.random(len(s.t)) < 0.05)
    flow = uses[np.arange(len(s.t)) // 5].round(2)
    return s.case(flow, flow + 0.25, 7 * DAY, 12 * HOUR, DAY)


@situation
def a_pump_dies_for_the_third_time_in_a_month(rng: np.random.Generator) -> Case:
    s = Signal(rng, 29 * DAY, 5 * MINUTE)
    flow = 30 + s.noise(0.5)
    for day in 6.3, 16.3:
        flow[(s.t >= day * DAY) & (s.t < (day + 0.25) * DAY)] = 0
    return s.case(flow, 0 * flow, 27.7 * DAY, 20 * MINUTE, 18 * DAY, told=DOWN)


@situation
def a_tank_drains_faster(rng: np.random.Generator) -> Case:
    s = Signal(rng, 50 * DAY, 10 * MINUTE)
    use, noise = rng.gamma(3, 0.04, len(s.t)), s.noise(0.25)
    usual, leaking = (use * rate for rate in (1, 1 + (s.t >= 44 * DAY)))
    levels = [95 - drawn.cumsum() % 80 + noise for drawn in (usual, leaking)]
    return s.case(*levels, 44 * DAY, 4 * DAY, 20 * DAY)


@situation
def growth_reverses(rng: np.random.Generator) -> Case:
    s = Signal(rng, 11 * DAY, 5 * MINUTE)
    values = 0.5 * s.t / HOUR + s.noise()
    return s.case(values, values - s.since(9 * DAY) / HOUR, 9 * DAY, DAY, DAY, told={"kind": "trend"} | DOWN)


@situation
def an_undeclared_total_slows(rng: np.random.Generator) -> Case:
    s = Signal(rng, 30 * DAY, 15 * MINUTE)
    use = rng.gamma(9, 0.3, len(s.t))
    totals = [(5e5 + (use * rate).cumsum()).round(1) for rate in (1, 1 - 0.5 * (s.t >= 27 * DAY))]
    return s.case(*totals, 27 * DAY, DAY, DAY, told=DOWN)


@situation
def an_undeclared_meter_of_a_shift_that_does_not_start(rng: np.random.Generator) -> Case:
    s, idle, load = _shop(rng, 22, working=7)
    totals = [(idle + load * works).cumsum() for works in (1, s.t < 20 * DAY)]
    return s.case(*totals, 20 * DAY, 15 * HOUR, 7 * DAY, told=DOWN)


@situation
def a_bearing_wears(rng: np.random.Generator) -> Case:
    s = Signal(rng, 60 * DAY, HOUR)
    values = 4 + s.noise(0.2)
    return s.case(values, values + 0.02 * s.since(25 * DAY) / DAY, 25 * DAY, 30 * DAY, told=UP)


@situation
def a_level_creeps_past_min_change(rng: np.random.Generator) -> Case:
    """It is that far after 15 hours."""
    s = Signal(rng, 4 * DAY, MINUTE)
    values = 40 + s.noise(0.15)
    faulty = values + s.since(2 * DAY) / (5 * HOUR)
    return s.case(
        values, faulty, 2.5 * DAY, 10 * HOUR, DAY, lead=DAY, told=UP, settings=Settings(min_change=3)
    )


def _steady(rng: np.random.Generator, readings: int, step: float = MINUTE) -> tuple[Signal, Values]:
    s = Signal(rng, readings * step, step)
    return s, 20 + s.noise()


@situation
def error_codes_come_and_go(rng: np.random.Generator) -> Case:
    s, values = _steady(rng, 7000)
    for first in 400 + 650 * np.arange(9) + rng.integers(150, size=9):
        values[first : first + rng.integers(5, 40)] = 850
    return s.case(values, values + 10, 6500 * MINUTE, HOUR, 6000 * MINUTE)


@situation
def error_codes_at_power_on(rng: np.random.Generator) -> Case:
    s, values = _steady(rng, 1200)
    values[: rng.integers(5, 40)] = 65535
    return s.case(values, values - 6, 700 * MINUTE, HOUR, 200 * MINUTE)


@situation
def a_bearing_wraps(rng: np.random.Generator) -> Case:
    s = Signal(rng, 3 * DAY, MINUTE)
    degrees = 4 + s.noise(10, 0.95)
    return s.case(
        degrees % 360, (degrees - 55) % 360, 2 * DAY, 3 * HOUR, told=DOWN, settings=Settings(angles=("*",))
    )


@situation
def humidity_saturates_and_then_sticks(rng: np.random.Generator) -> Case:
    s = Signal(rng, 30 * DAY, 5 * MINUTE)
    values = (80 + 13 * s.wave(4) + s.noise(7, 0.998) + s.noise(0.5)).clip(None, 100).round(1)
    held = np.full_like(values, values[s.t.searchsorted(27.65 * DAY)])
    return s.case(values, held, 27.65 * DAY, 6 * HOUR, 15 * DAY, told={"kind": "stuck"})


@situation
def a_sensor_reports_by_exception(rng: np.random.Generator) -> Case:
    s = Signal(rng, 45 * DAY, 2 * MINUTE)
    values = 0.6 * s.wave() + s.noise(0.03)
    sent = np.flatnonzero(np.diff(np.round(values / 0.4), prepend=9) != 0)
    sent = sent[np.diff(s.t[sent], prepend=-DAY) > HOUR]
    return s.case(values, values + 6, 40 * DAY, DAY, order=sent)


@situation
def a_watering_is_overdue(rng: np.random.Generator) -> Case:
    s = Signal(rng, 45 * DAY, 15 * MINUTE)
    waterings, noise = (rng.uniform(1.8, 3.2, 30) * DAY).cumsum() - 3.2 * DAY, s.noise(0.3)
    moisture = [
        15 + 25 * np.exp((times[times.searchsorted(s.t, "right") - 1] - s.t) / (5 * DAY)) + noise
        for times in (waterings, waterings[waterings < 36 * DAY])
    ]
    return s.case(*moisture, 36 * DAY, 8 * DAY, 18 * DAY)


@situation
def a_batch_overruns(rng: np.random.Generator) -> Case:
    s = Signal(rng, 30 * DAY, 2 * MINUTE)
    starts, idle = (rng.uniform(0.7, 1.9, 50) * DAY).cumsum() - 1.9 * DAY, 20 + s.noise(0.4)
    running_for, last = s.t - starts[starts.searchsorted(s.t, "right") - 1], starts[starts > 26 * DAY][0]
    heat = [idle + 150 * (running_for < hours * HOUR) for hours in (1.5, 9)]
    return s.case(*heat, last, 5 * HOUR, 12 * DAY, told=UP)


@situation
def a_washer_keeps_heating(rng: np.random.Generator) -> Case:
    s = Signal(rng, 36 * DAY, MINUTE)
    starts = (rng.uniform(0.5, 2, 80) * DAY).cumsum() - 2 * DAY
    wash = starts.searchsorted(s.t, "right") - 1
    age, heating = s.t - starts[wash], rng.uniform(15, 25, 80)[wash] * MINUTE
    drum = 2 + s.noise(0.1) + rng.uniform(80, 320, len(s.t)) * (age < heating + HOUR)
    power = [drum + 1800 * (age < until) for until in (heating, 5 * HOUR)]
    return s.case(*power, starts[starts > 32 * DAY][0], 3 * HOUR, 14 * DAY)


@situation
def a_job_runs_every_four_weeks(rng: np.random.Generator) -> Case:
    s, values = _steady(rng, 16_000, 15 * MINUTE)
    values += 25 * ((s.t + 9 * DAY) % (28 * DAY) < 4 * HOUR)
    return s.case(values, values + 8, 150 * DAY, 6 * HOUR, 80 * DAY)


@situation
def a_gateway_begins_to_send_in_bursts(rng: np.random.Generator) -> Case:
    s = Signal(rng, 10 * DAY, MINUTE)
    values = 2 * s.wave() + s.noise(1, 0.99) + s.noise(0.1)
    s.t = np.where(s.t < 6 * DAY, s.t, (s.t // 1200 + 1) * 1200 + s.t % 1200 / 3000)
    return s.case(values, values - 12, 9 * DAY, HOUR, 4 * DAY, told=DOWN)


@situation
def a_slow_value_is_read_in_coarse_steps(rng: np.random.Generator) -> Case:
    s = Signal(rng, 20 * DAY, MINUTE)
    values = (21 + 1.2 * s.wave() + s.noise(0.6, 0.9995) + s.noise(0.03)).round()
    return s.case(values, values + 9, 18 * DAY, 2 * HOUR, 5 * DAY, told=UP)


@situation
def a_ratio_is_wild_at_night(rng: np.random.Generator) -> Case:
    s = Signal(rng, 20 * DAY, 5 * MINUTE)
    requests = 1 + rng.poisson(4 + 800 * s.wave().clip(0) ** 2)
    shares = [rng.binomial(requests, chance) / requests for chance in (0.03, 0.12)]
    return s.case(*shares, 18.4 * DAY, 8 * HOUR, 5 * DAY, told=UP)


@situation
def rain_is_mostly_zero(rng: np.random.Generator) -> Case:
    s = Signal(rng, 60 * DAY, 10 * MINUTE)
    rain = ((s.noise(1, 0.95) > 1.6) * rng.exponential(0.6, len(s.t))).round(1)
    return s.case(rain, 0 * rain + 3, 55 * DAY, 12 * HOUR, 15 * DAY)


@situation
def dropouts_become_common(rng: np.random.Generator) -> Case:
    s, values = _steady(rng, 12_000)
    draws = rng.random(len(s.t))
    return s.case(values * (draws > 1 / 2000), values * (draws > 1 / 30), 10_000 * MINUTE, 12 * HOUR, DAY)


def _polled(rng: np.random.Generator, every: Callable[[Values], Values]) -> Case:
    s = Signal(rng, 60_000, 1)
    values = s.noise(1, 0.995)
    return s.case(values, values + 12, 58_000, 100, order=s.t % every(s.t) == 0)


@situation
def polled_more_often(rng: np.random.Generator) -> Case:
    return _polled(rng, lambda t: np.where(t < 54_000, 15, 1))


@situation
def polled_less_often(rng: np.random.Generator) -> Case:
    return _polled(rng, lambda t: np.where(t < 20_000, 1, 15))


@situation
def half_a_day_is_missing(rng: np.random.Generator) -> Case:
    s = Signal(rng, 16 * DAY, 3 * MINUTE)
    values = 7 * s.wave() + s.noise(0.1)
    return s.case(values, values + 5, 14 * DAY, HOUR, 4 * DAY, order=np.abs(s.t - 12.3 * DAY) > DAY / 4)


@situation
def a_steady_level_changes_during_a_gap(rng: np.random.Generator) -> Case:
    s, values = _steady(rng, 4000)
    return s.case(values, values + 5, 3200 * MINUTE, HOUR, order=np.r_[:3000, 3200:4000])


@situation
def history_is_sent_again(rng: np.random.Generator) -> Case:
    s, values = _steady(rng, 5000)
    values[1200:] += 7
    return s.case(
        values, values + 4, 4500 * MINUTE, HOUR, 1500 * MINUTE, order=np.r_[:3500, 300:2500, 3500:5000]
    )


@situation
def every_reading_comes_twice(rng: np.random.Generator) -> Case:
    s, values = _steady(rng, 4000)
    return s.case(
        values, values + 4, 3600 * MINUTE, HOUR, order=np.r_[:2500, np.arange(2500, 4000).repeat(2)]
    )


@situation
def readings_come_slightly_out_of_order(rng: np.random.Generator) -> Case:
    s, values = _steady(rng, 8000)
    order = np.argsort(np.arange(8000) + rng.uniform(0, 5, 8000) * (s.t > 2 * DAY))
    return s.case(values, values + 4, 7000 * MINUTE, HOUR, order=order)


@situation
def one_reading_a_day(rng: np.random.Generator) -> Case:
    s, values = _steady(rng, 80, DAY)
    return s.case(values, values - 10, 35 * DAY, 5 * DAY)


def _two_fields(rng: np.random.Generator, second: Callable[[Signal, Values], Values], **more: Any) -> Case:
    """The first field steps by 4 sds at reading 1,500, and the second does as it is told 50 later."""
    s, first = _steady(rng, 2000, 1)
    other = s.noise()
    faulty = np.column_stack([first + 4 * (s.t >= 1500), np.where(s.t >= 1550, second(s, other), other)])
    return s.case(np.column_stack([first, other]), faulty, 1550, lead=50, **more)


@situation
def a_catastrophe_follows_a_small_change(rng: np.random.Generator) -> Case:
    return _two_fields(rng, lambda _, values: values + 80, within=4, told={"name": "f001"})


@situation
def another_field_follows(rng: np.random.Generator) -> Case:
    return _two_fields(rng, lambda _, values: values + 4, within=40, told={"name": "f001"})


@situation
def a_field_stops_coming(rng: np.random.Generator) -> Case:
    return _two_fields(
        rng, lambda _, values: values * np.nan, within=100, told={"name": "f001", "kind": "missing"}
    )


@situation
def a_change_gets_worse(rng: np.random.Generator) -> Case:
    s, values = _steady(rng, 2000, 1)
    return s.case(values, values + 4 * (s.t >= 1500) + 30 * (s.t >= 1550), 1550, 4, lead=50)
