float:
  any:
  - name: kithdb
    constructor: Kithdb
    module: vibe.algorithms.kithdb
    singularity_image: kithdb
    disabled: false
    base_args: ['@metric']
    run_groups:
      graph:
        args:
          degree: [32, 64]
        query_args:
          effort: [100, 120, 150, 200, 280, 400, 600, 900, 1400]
