# From the root of the checkout:
#   docker build --file launch/cluster/Dockerfile --build-arg JAX="jax[cuda13]" --tag trajax .
#   docker run --gpus all --volume "$PWD/runs:/runs" trajax quickstart --out=/runs/quickstart
FROM python:3.11-slim-bookworm

# SUMO's programs link against these, even without a screen.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libatomic1 libexpat1 libgl1 libx11-6 libxext6 libxrender1 \
    && rm -rf /var/lib/apt/lists/*

ARG JAX=jax
COPY LICENSE README.md constraints.txt pyproject.toml setup.cfg /source/
COPY trajax /source/trajax
COPY launch /source/launch
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source "$JAX"

# In this form trajax itself gets the SIGTERM of `docker stop`, and saves.
ENTRYPOINT ["trajax"]
CMD ["--help"]
