"""Sizes past which tremord refuses, rather than run out of memory or fall behind."""

MAX_CHANNELS = 1024
"""In one detector."""
MAX_FAMILIES = 500
"""In one detector. Past this, a new family displaces an old one."""
MAX_RECORD_BYTES = 1 << 20
MAX_RATE_HZ = 20_000.0
MAX_WINDOW_SAMPLES = 20_000
MAX_DELAY_SAMPLES = 5_000
"""For the presets that align waveforms."""
MAX_DELAY_STEPS = 2_000
"""For the presets that align energy."""
MAX_STEP_SAMPLES = 2_000
MAX_WARMUP_SAMPLES = 5_000_000
BACKLOG_SAMPLES = 20_000_000
"""Held by one detector while it waits for slower stations."""
LEAD_SAMPLES = 8_000_000
"""Passed on from one server ahead of its slowest station. Those of two servers fit in the backlog."""
PACKET_OVERHEAD_SAMPLES = 80
"""What a packet's Python objects weigh, so that tiny packets cannot outgrow these limits."""
