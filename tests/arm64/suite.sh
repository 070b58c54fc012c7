#!/bin/sh
# What the guest runs: pytest with the arguments given, or else the tests that lean on the processor.
pytest="python3 -m pytest -p no:anyio --verbose --color=no --timeout=900"
export PATIENCE_S=300 SPINNERS=0
[ $# = 0 ] || exec $pytest "$@"

# Left out: what adds only a server, a controller's profile, repeats or real waiting...
same="server or connect or adapter or ten_thousand or 5000_writes or (26_ms and not fast)"
# ...and a test whose work takes an emulator longer than the sleeps clock stands still for.
too_slow="while_another_works"

vdev=tests/ports/vdev
exec $pytest -k "not ($same or $too_slow)" \
    $vdev/test_i2c.py $vdev/test_spi.py $vdev/test_gpio.py $vdev/test_pwm.py \
    $vdev/test_supervisor.py $vdev/test_tracer.py \
    $vdev/clock/test_readings.py $vdev/clock/test_timers.py $vdev/clock/test_waits.py \
    $vdev/clock/test_runs.py::test_a_program_that_starts_as_under_glibc_2_31_reads_the_rigs_clock \
    $vdev/clock/test_ways.py \
    tests/cli/test_sweep.py::test_the_files_have_every_case_and_its_command_repeats_it
