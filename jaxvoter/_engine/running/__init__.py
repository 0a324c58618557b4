"""Running many chains of a loop: compiling it, keeping the code, and sharing out the work.

`division` decides how many threads there are, and `driver` deals batches of chains to them. Each
thread hands its batches to a `runner`, which is `sequential` on a CPU and `lockstep` on an
accelerator. Runners get their compiled code from `programs`, and `cache` keeps that code on disk.
"""
