# Where the environment lives and which versions it holds. Sourced by the other scripts.
FIREDRAKE_VERSION=2026.10.0
PETSC_VERSION=3.26.0 # the version that this Firedrake pins

VISCODG_ROOT=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
VISCODG_ENV=$(readlink -m "${VISCODG_ENV:-${XDG_CACHE_HOME:-$HOME/.cache}/viscodg/firedrake-$FIREDRAKE_VERSION}")
export VISCODG_ENV # Firedrake changes XDG_CACHE_HOME, so a script that it starts would otherwise build again elsewhere
if ((EUID == 0)); then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
