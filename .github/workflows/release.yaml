# Publishes the image, the chart and the wheel for a tag such as v0.1.0. It has never run.
# CONTRIBUTING.md names the settings that it needs.
name: release
on:
  push: {tags: ["v*"]}
permissions: {contents: read}
jobs:
  test:
    uses: ./.github/workflows/test.yaml

  publish:
    needs: test
    runs-on: ubuntu-latest
    timeout-minutes: 45
    permissions:
      contents: write # the release and its files
    env:
      REGISTRY: ${{ vars.REGISTRY }}
    steps:
      - uses: actions/checkout@v7
        with: {persist-credentials: false}
      - uses: actions/setup-python@v7
        with: {python-version: "3.11"}
      - uses: azure/setup-helm@v5
      - uses: docker/setup-qemu-action@v4
      - uses: docker/setup-buildx-action@v4

      - name: Package the wheel and the chart
        run: |
          : "${REGISTRY:?set the repository variable REGISTRY to HOST/OWNER}"
          version=${GITHUB_REF_NAME#v}
          python -m pip install --constraint requirements/test.txt build
          python -m build --wheel
          sed -i -e "s|registry.invalid/fairshare|$REGISTRY/fairshare|" -e "s/ The default is a placeholder.//" \
            -e "s/No image is published, so build and push your own. //" helm/fairshare/values.yaml
          helm package helm/fairshare --destination dist
          # These fail, before anything is published, unless the tag is the version of both.
          ls "dist/fairshare-$version-py3-none-any.whl" "dist/fairshare-$version.tgz"
          helm template "dist/fairshare-$version.tgz" | grep -F "$REGISTRY/fairshare:$version"

      - name: Publish the image and the chart
        env:
          LOGIN: ${{ secrets.REGISTRY_USERNAME }}
          PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: |
          version=${GITHUB_REF_NAME#v}
          for program in docker "helm registry"; do
            printenv PASSWORD | $program login "${REGISTRY%%/*}" --username "$LOGIN" --password-stdin
          done
          docker buildx build --push --platform linux/amd64,linux/arm64 --tag "$REGISTRY/fairshare:$version" \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" \
            --label "org.opencontainers.image.version=$version" .
          helm push "dist/fairshare-$version.tgz" "oci://$REGISTRY/charts"

      - name: Publish the wheel
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes dist/*
