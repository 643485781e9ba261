float:
  any:
  - name: kithdb
    constructor: Kithdb
    module: ann_benchmarks.algorithms.kithdb
    docker_tag: ann-benchmarks-kithdb
    disabled: false
    base_args: ['@metric']
    run_groups:
      graph:
        args: [[32, 64]]
        query_args: [[10, 14, 20, 30, 45, 70, 100, 150, 250, 400, 700, 1200]]
