import json
from dataclasses import replace
from itertools import accumulate

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.devices.meters import GapCause, Observation, Slot, SlotBuilder, SlotLimits

T = 1_781_013_600
YEAR = 365 * 86_400
LIMITS = SlotLimits(max_power_w=20_000)
quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)


def steady(slots=4, step=10, first=0, clock=True):
    """3.6 kW: one Wh a second, and so 900 Wh a slot."""
    return [
        Observation(T + s, 500_000 + s, 70, power_w=3600, serial="A", meter_time=s + 77 if clock else None)
        for s in range(first, slots * 900 + step, step)
    ]


def build(observations, builder=None):
    builder = builder or SlotBuilder(LIMITS)
    return [slot for observation in observations for slot in builder.add(observation)]


def outcome(observations):
    return [slot.gap or slot.import_wh for slot in build(observations)]


def changed(observations, start, end, change):
    return [change(seen) if start <= seen.time - T < end else seen for seen in observations]


def test_edges_are_interpolated_once():
    points = [(-10, 100, 5), (20, 110, 5), (890, 400, 5), (910, 403, 25), (1800, 500, 30)]
    observations = [Observation(T + s, imported, exported) for s, imported, exported in points]
    # The edges are at 100 + 10/3, 400 + 3/2 and 500, rounded down; export at 5, 15 and 30.
    assert build(observations) == [Slot(T - 900, gap=GapCause.STARTED), Slot(T, 298, 10), Slot(T + 900, 99, 15)]


def test_a_start_within_a_slot_leaves_it_a_gap():
    assert outcome(steady(2, first=40)) == ["started", 900]


@pytest.mark.parametrize("clock", [True, False])
@pytest.mark.parametrize("power_w", [None, 0, 12])
def test_a_true_zero_is_a_reading(clock, power_w):
    assert outcome([replace(seen, import_wh=5, power_w=power_w) for seen in steady(12, clock=clock)]) == [0] * 12


@pytest.mark.parametrize("clock", [True, False], ids=["its clock stands", "its power belies it"])
def test_a_meter_that_repeats_itself_gives_gaps_and_no_spike(clock):
    observations = steady(5, clock=clock)
    frozen = observations[100] if not clock else replace(observations[100], power_w=0)
    observations = changed(observations, 1000, 3000, lambda seen: replace(frozen, time=seen.time))
    assert outcome(observations) == [900, "stale", "stale", "stale", 900]
    builder = SlotBuilder(LIMITS)
    build(observations[:200], builder)
    assert builder.stale


def test_a_stale_spell_inside_a_slot_costs_nothing():
    observations = steady(2)
    assert outcome(changed(observations, 100, 700, lambda seen: replace(observations[10], time=seen.time))) == [900] * 2


def test_a_coarse_counter_is_not_stale_between_its_steps():
    coarse = [replace(s, import_wh=s.import_wh // 100 * 100, resolution_wh=100) for s in steady(clock=False)]
    assert outcome(coarse) == [900] * 4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda seen: replace(seen, import_wh=seen.import_wh - 501_000), "reset_or_wrap"),
        (lambda seen: replace(seen, import_wh=seen.import_wh % 500_995), "reset_or_wrap"),
        (lambda seen: replace(seen, export_wh=0), "reset_or_wrap"),
        (lambda seen: replace(seen, serial="B", import_wh=seen.import_wh + 3), "replaced"),
        (lambda seen: replace(seen, import_wh=seen.import_wh + 400), "implausible"),
        (lambda seen: replace(seen, meter_time=seen.meter_time + 3600), "meter_clock"),
        (lambda seen: replace(seen, meter_time=seen.meter_time - 45), "meter_clock"),
        (lambda seen: replace(seen, time=seen.time + 300), "meter_clock"),
    ],
)
def test_a_break_costs_its_own_slot_only(change, cause):
    assert outcome(changed(steady(), 1000, YEAR, change)) == [900, cause, 900, 900]


def test_a_gateway_that_shows_zeros_for_a_while_gives_no_zero():
    observations = changed(steady(5, clock=False), 1000, 3000, lambda s: replace(s, import_wh=0, power_w=0))
    assert [found if found == 900 else None for found in outcome(observations)] == [900, None, None, None, 900]


@pytest.mark.parametrize("change", [{"serial": None}, {"meter_time": 0}], ids=["its serial", "its clock"])
def test_zeros_stay_suspect_whatever_else_changes(change):
    observations = changed(steady(6), 1000, 4000, lambda seen: replace(seen, import_wh=0, power_w=0))
    observations = changed(observations, 1500, 4000, lambda seen: replace(seen, **change))
    assert [slot.import_wh for slot in build(observations)] == [900, None, None, None, None, 900]


def test_one_bad_read_on_an_edge_gives_no_spike():
    observations = changed(steady(), 900, 901, lambda seen: replace(seen, import_wh=seen.import_wh - 200))
    assert outcome(observations) == ["reset_or_wrap", "reset_or_wrap", 900, 900]


@pytest.mark.parametrize(("away", "expected"), [(60, [900, 900, 900]), (70, ["unobserved", "unobserved", 900])])
def test_the_nearest_observation_must_be_near_the_edge(away, expected):
    assert outcome([seen for seen in steady(3) if abs(seen.time - T - 900) >= away]) == expected


def test_a_step_of_the_agents_clock_shows_against_its_monotonic_clock():
    builder, slots = SlotBuilder(LIMITS), []
    for seen in steady(3, clock=False):
        step = 300 if seen.time - T >= 1000 else 0
        slots += builder.add(replace(seen, time=seen.time + step), booted_at=T + step)
    assert [slot.gap or slot.import_wh for slot in slots] == [900, "agent_clock", 900]


def test_after_the_clock_went_back_no_slot_is_given_twice():
    observations = changed(steady(6, clock=False), 2000, YEAR, lambda seen: replace(seen, time=seen.time - 1800))
    assert build(observations) == [Slot(T + 900 * n, 900, 0) for n in range(4)]


def test_a_clock_that_was_once_years_ahead_does_not_silence_the_meter():
    observations = changed(steady(8, clock=False), 1000, 4000, lambda seen: replace(seen, time=seen.time + 9 * YEAR))
    slots = build(observations)
    assert len(slots) < 110
    assert slots[-3:] == [Slot(T + 900 * n, 900, 0) for n in (5, 6, 7)]


def test_a_week_away_gives_a_bounded_list_and_then_readings():
    week = 7 * 96
    slots = build([seen for seen in steady(week + 2, step=300) if not 900 < seen.time - T < (week + 1) * 900])
    assert [slot for slot in slots if not slot.gap] == [Slot(T, 900, 0), Slot(T + (week + 1) * 900, 900, 0)]
    assert len(slots) == 98


def test_a_reactive_counter_that_breaks_spoils_only_itself():
    observations = [replace(s, import_varh=(s.time - T) // 10 % 100, export_varh=s.time // 100) for s in steady(2)]
    assert build(observations) == [Slot(T, 900, 0, 90, 9), Slot(T + 900, 900, 0, None, 9)]


def test_state_of_another_version_is_refused():
    with pytest.raises(ValueError, match="version 2"):
        SlotBuilder(state=SlotBuilder().state() | {"v": 2})


@quick
@given(st.lists(st.tuples(st.integers(1, 120), st.integers(0, 300), st.integers(0, 300)), min_size=30, max_size=80))
def test_slots_add_up_exactly_to_the_counters(steps):
    points = list(accumulate(steps, lambda a, b: tuple(map(sum, zip(a, b, strict=True))), initial=(0, 0, 0)))
    last, imported, exported = points[-1]
    points += [
        (s, imported, exported) for s in range(last + 1, last + 901) if s % 60 == 0 and s <= -(-last // 900) * 900
    ]
    slots = build(Observation(T + s, 10**9 + i, e) for s, i, e in points)
    assert [slot.start for slot in slots] == list(range(T, T + points[-1][0], 900))
    assert (sum(slot.import_wh for slot in slots), sum(slot.export_wh for slot in slots)) == (imported, exported)
    assert all(slot.import_wh >= 0 and slot.export_wh >= 0 for slot in slots)


FAULTS = ["freeze", "silence", "zeros", "reset", "leap", "swap", "agent clock", "meter clock"]


@st.composite
def troubled(draw):
    """The steady meter with faults that begin at any read. Gives each observation with the agent's `booted_at`."""
    faults = draw(st.dictionaries(st.integers(1, 280), st.sampled_from(FAULTS), max_size=5))
    reads, counter, serial, agent, meter, spell, until = [], 5_000_000, 0, 0, 0, None, 0
    for n, second in enumerate(range(draw(st.integers(0, 29)), 9000, 30)):
        match faults.get(n):
            case "reset":
                counter = -second
            case "leap":
                counter += draw(st.integers(10**5, 10**9))
            case "swap":
                serial, counter = serial + 1, counter + draw(st.integers(0, 50))
            case "agent clock":
                agent += draw(st.sampled_from([-YEAR, -4000, -900, -45, 45, 900, 4000, YEAR]))
            case "meter clock":
                meter += draw(st.sampled_from([-3600, 100, 3600]))
            case "freeze" | "silence" | "zeros" as spell:
                until = n + draw(st.integers(1, 90))
        seen = Observation(T + second + agent, counter + second, 7, serial=str(serial), meter_time=second + meter)
        if n < until and spell == "freeze":
            seen = replace(reads[-1][0], time=seen.time)
        if n < until and spell == "zeros":
            seen = replace(seen, import_wh=0, export_wh=0)
        if n >= until or spell != "silence":
            reads.append((seen, agent))
    return reads


@quick
@given(troubled())
def test_whatever_goes_wrong_a_slot_is_right_or_a_gap_and_comes_once(reads):
    builder = SlotBuilder(LIMITS)
    readings = [slot for seen, booted_at in reads for slot in builder.add(seen, booted_at) if not slot.gap]
    assert {(slot.import_wh, slot.export_wh) for slot in readings} <= {(900, 0)}
    assert len({slot.start for slot in readings}) == len(readings)


@quick
@given(troubled(), st.integers(0, 200))
def test_a_restart_from_the_stored_state_changes_nothing(reads, cut):
    observations = [seen for seen, _ in reads]
    builder = SlotBuilder(LIMITS)
    before = build(observations[:cut], builder)
    stored = json.dumps(builder.state())
    assert len(stored) < 1000
    resumed = before + build(observations[cut:], SlotBuilder(LIMITS, json.loads(stored)))
    assert resumed == build(observations)


def test_a_restart_from_the_last_frames_state_loses_nothing():
    observations, builder = steady(2), SlotBuilder(LIMITS)
    assert build(observations[:91], builder) == [Slot(T, 900, 0)]
    assert build(observations[150:], SlotBuilder(LIMITS, builder.state())) == [Slot(T + 900, 900, 0)]
