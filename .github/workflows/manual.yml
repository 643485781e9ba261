name: Manual

# By hand, for a release. The repository's settings must name GitHub Actions as the source of its Pages.
on: workflow_dispatch

permissions:
  contents: read
  pages: write
  id-token: write

jobs:
  publish:
    runs-on: ubuntu-latest
    environment: github-pages
    steps:
      - uses: actions/checkout@v4
      - run: cargo install --locked mdbook --version "^0.5"
      - run: scripts/build-manual site
      - uses: actions/upload-pages-artifact@v3
        with:
          path: site
      - uses: actions/deploy-pages@v4
