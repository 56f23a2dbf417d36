# A single run in this process, a sweep on Ray.
name: auto
address: null  # HOST:PORT of a Ray cluster; by default Ray starts here, on loopback
workers: null  # cores to use on this machine; by default all
threads: null  # cores for each run; by default 1, or more when there are fewer runs than cores
timeout: null  # hard limit on each run, in seconds
wait: 30       # seconds to wait for a node that can take a run
