# twemproxy in front of three sepfilterd: see partitions.md.
sepfilter:
  listen: 127.0.0.1:7350
  redis: true
  hash: murmur
  distribution: ketama
  # An ejected daemon's filters would move to daemons that do not hold them.
  auto_eject_hosts: false
  timeout: 5000
  # The name, not the address, decides which filters a daemon holds.
  servers:
    - 127.0.0.1:7351:1 one
    - 127.0.0.1:7352:1 two
    - 127.0.0.1:7353:1 three
