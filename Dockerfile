# Debian 12, or another image whose apt has Python 3.11 or later. See docs/container.md.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS python
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates python3 \
 && rm -rf /var/lib/apt/lists/*
ENV LANG=C.UTF-8


FROM python AS tools
RUN apt-get update \
 && apt-get install -y --no-install-recommends cmake g++ ninja-build python3-dev python3-venv \
 && rm -rf /var/lib/apt/lists/*
ENV PIP_CONSTRAINT=/constraints.txt PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PATH=/tools/bin:$PATH
COPY constraints.txt /
RUN python3 -m venv /tools && pip install pybind11 scikit-build-core
WORKDIR /src


# The dependencies, the C++ core and the Python code have a stage each, so that a change rebuilds only its own.
FROM tools AS dependencies
COPY pyproject.toml .
RUN python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
      > requirements.txt \
 && /usr/bin/python3 -m venv --without-pip /opt/lhmrpf \
 && pip --python /opt/lhmrpf/bin/python install -r requirements.txt


FROM tools AS core
COPY CMakeLists.txt .
COPY cpp cpp
RUN cmake -S . -B /build -G Ninja -DCMAKE_BUILD_TYPE=Release -Dpybind11_DIR="$(python -m pybind11 --cmakedir)" \
 && cmake --build /build \
 && cmake --install /build --strip --prefix /src


FROM core AS app
COPY LICENSE README.md pyproject.toml ./
COPY bids_lhmrpf bids_lhmrpf
RUN pip wheel --no-build-isolation --no-deps --wheel-dir /wheels \
      --config-settings wheel.cmake=false --config-settings wheel.platlib=true . \
 && /usr/bin/python3 -m venv --without-pip /opt/lhmrpf \
 && pip --python /opt/lhmrpf/bin/python install --no-deps /wheels/*.whl


FROM python AS runtime
LABEL org.opencontainers.image.title="bids-lhmrpf" \
      org.opencontainers.image.description="A BIDS App for task fMRI that maps which conditions each voxel tells apart" \
      org.opencontainers.image.licenses="Apache-2.0"
COPY --from=dependencies /opt/lhmrpf /opt/lhmrpf
COPY --from=app /opt/lhmrpf /opt/lhmrpf
ENV PATH=/opt/lhmrpf/bin:$PATH TEMPLATEFLOW_HOME=/opt/templateflow

# 0 builds without the network access that TemplateFlow needs. Its files must then be mounted on /opt/templateflow.
ARG FETCH_TEMPLATES=1
RUN if [ "$FETCH_TEMPLATES" != 0 ]; then python -m bids_lhmrpf.spaces.prefetch; fi \
 && mkdir -p /opt/templateflow \
 && chmod -R a+rX /opt/templateflow \
 && if ! getent passwd 1000 >/dev/null; then useradd --uid 1000 --create-home lhmrpf; fi

USER 1000
WORKDIR /tmp
ENTRYPOINT ["bids-lhmrpf"]
CMD ["--help"]
