# From the root of the checkout: docker build -f docker/Dockerfile -t sparse-bsde .

# Debian 12 or later, or a derivative whose python3 is 3.11 to 3.14.
ARG BASE=docker.io/library/debian:bookworm-slim

FROM ${BASE} AS runtime
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends python3 tini \
 && rm -rf /var/lib/apt/lists/*
ENV PATH=/opt/venv/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8


# The lock file is a constraint here, so that its test tools stay out. pip compiles the bytecode.
FROM runtime AS dependencies
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends python3-venv \
 && python3 -m venv /opt/venv
WORKDIR /source
COPY pyproject.toml requirements.lock ./
# Those of pyproject.toml. For KubeRay: --build-arg EXTRAS="postgres kuberay"
ARG EXTRAS=postgres
RUN python -c 'import sys, tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
print(*p["dependencies"], *(r for e in sys.argv[1:] for r in p["optional-dependencies"][e]), sep="\n")' \
      $EXTRAS >requirements.txt \
 && pip install --no-cache-dir --constraint requirements.lock --requirement requirements.txt setuptools


# Apart from the dependencies, so that an edit rebuilds only small layers.
FROM dependencies AS package
COPY . .
RUN pip install --no-cache-dir --no-deps --no-build-isolation --root /staged .


FROM runtime
COPY --from=dependencies /opt/venv /opt/venv
COPY --from=package /staged/opt/venv /opt/venv
# Nothing depends on the user's number, so `--user` may give any.
ENV HOME=/home/bsde USER=bsde SPARSE_BSDE_CACHE=/var/cache/sparse-bsde
# A small sweep leaves numba's kernels and matplotlib's font list in the image.
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 1000 --create-home bsde \
 && install -d -o bsde -g bsde /work /var/opt/results /var/opt/ray-token /var/opt/database-password \
 && sparse-bsde run problem=financial problem.dim=2 method=direct,picard,newton \
      executor=inline tracking=none output_dir=/tmp/warm \
 && rm -r /tmp/warm \
 && chmod -R a+rwX "$HOME" "$SPARSE_BSDE_CACHE" /work
USER 1000:1000
WORKDIR /work
# tini reaps Ray's orphans, and passes on the signal of `docker stop`.
ENTRYPOINT ["tini", "--", "sparse-bsde"]
CMD ["--help"]
