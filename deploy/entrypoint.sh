#!/bin/sh
# Starts tremord in the image, with the kernels that were compiled into it.
set -eu

baseline=$(cat /opt/tremord/cpu)

meets_baseline() {
    [ "$baseline" = generic ] && return
    for feature in avx2 bmi2 f16c fma movbe; do
        grep -qw "$feature" /proc/cpuinfo || return 1
    done
}

if meets_baseline; then
    # Numba ignores a cache that it cannot write to, and the image may be read-only.
    export NUMBA_CPU_NAME="$baseline" NUMBA_CPU_FEATURES='' NUMBA_CACHE_DIR=/tmp/kernels
    cp -RT /opt/tremord/kernels "$NUMBA_CACHE_DIR"
else
    echo "tremord: this processor lacks AVX2, so the first start compiles kernels into the state volume" >&2
    export NUMBA_CACHE_DIR=/var/lib/tremord/kernels
fi
exec tremord "$@"
