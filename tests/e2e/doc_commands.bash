# What the commands of `sh` blocks mean in test_docs.py. Reads are real and writes are dry runs. Where neither can be,
# as much is checked as can be. PATH has no other program, so a command that is not named here fails.
set -euo pipefail

fairshare() {
  case " $* " in
    " run "* | " page "* | " simulate "* | " hand-back "* | " gatekeeper "* | *" --watch "* | *" -w "*)
      "$PYTHON" -c 'from fairshare.cli.main import build_parser; build_parser().parse_args()' "$@" ;;
    *) KUBECONFIG=$CLUSTER/kubeconfig "$PYTHON" -m fairshare "$@" ;;
  esac
}

kubectl() {
  case " $* " in
    " fairshare "*) "$@" ;;
    *" logs "* | *" rollout "*) "$CLUSTER/bin/kubectl" "$@" --help >/dev/null ;;
    " get "* | *" get "* | *" describe "* | *" explain "* | *" kustomize "* | *" wait "*) "$CLUSTER/bin/kubectl" "$@" ;;
    # The examples' namespaces already have a weight.
    " annotate "*) "$CLUSTER/bin/kubectl" "$@" --overwrite --dry-run=server ;;
    # The release already has the names in manifests/.
    *" -k "*) "$CLUSTER/bin/kubectl" "${@/#apply/create}" --dry-run=client ;;
    *) "$CLUSTER/bin/kubectl" "$@" --dry-run=server ;;
  esac
}

helm() {
  case $1 in
    install | upgrade) "$CLUSTER/bin/helm" "$@" --dry-run=client >/dev/null ;;
    get | list | status | template | history) "$CLUSTER/bin/helm" "$@" ;;
    *) "$CLUSTER/bin/helm" "$@" --help >/dev/null ;;
  esac
}

make() { "$MAKE" --dry-run --directory "$ROOT" "$@" >/dev/null; }

# Benchmarks take minutes, and most need data: see that the script or module is there.
python() {
  if [[ $1 == -m ]]; then
    (cd "$ROOT" && "$PYTHON" -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec(sys.argv[1]))' "$2")
  else
    test -f "$ROOT/$1"
  fi
}
.venv/bin/python() { python "$@"; }
.venv/bin/pytest() { (cd "$ROOT" && "$PYTHON" -m pytest --collect-only --quiet "$@" >/dev/null); }

# These have tests of their own, or need a container engine.
pip() { :; }
docker() { :; }
