# From the root of the repository: docker build -f deploy/Dockerfile -t lanestitch:0.1.0 .

FROM python:3.11-slim AS base
# Compiled kernels are kept by processor model. "generic" lets any machine use those that the build compiled.
ENV PATH=/opt/lanestitch/bin:$PATH \
    NUMBA_CPU_NAME=generic

FROM base AS build
COPY . /source
RUN python -m venv --without-pip /opt/lanestitch \
    && pip --python /opt/lanestitch/bin/python install --no-cache-dir \
        --constraint /source/deploy/constraints.txt "/source[registry]"
# Compile the kernels now: a container with a read-only root would do it at every start.
RUN python -m lanestitch.lab.warm_up \
    && chmod -R a+rX /opt/lanestitch

FROM base
COPY --from=build /opt/lanestitch /opt/lanestitch
# The container's network is its boundary, and probes come from outside it.
ENV LANESTITCH_HTTP_HOST=0.0.0.0 \
    LANESTITCH_HTTP_PORT=9464
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["lanestitch"]
CMD ["worker"]
