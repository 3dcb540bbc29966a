packages:
  - packages/*
  - examples
  - bench
  - .ci

linkWorkspacePackages: true

overrides:
  "@effect-memcached/core": "workspace:*"
  "@effect-memcached/node": "workspace:*"
  "@effect-memcached/testkit": "workspace:*"

allowBuilds:
  node: true
