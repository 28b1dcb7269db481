"""Timing and printing, shared by the benchmarks."""

import os
import platform
import time
from pathlib import Path


def best_seconds(work, *, repeats=3, clock=time.process_time):
    """The shortest of several runs. Processor time, the default, suits work on one core."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def print_table(header, rows):
    """A Markdown table, then the hardware."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    print(f"\n{model}, {os.cpu_count()} cores, Python {platform.python_version()}; simulated data\n")
