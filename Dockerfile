# The full image, for its C compiler: ObsPy has no wheel for ARM. Only the environment is copied out of it.
FROM python:3.11-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src

COPY deploy/requirements.lock deploy/
RUN python -m venv --without-pip /opt/tremord \
    && pip --python /opt/tremord/bin/python install --no-deps --requirement deploy/requirements.lock \
    && find /opt/tremord -depth -type d -name tests ! -path '*/numpy/*' -exec rm -r {} +

COPY pyproject.toml README.md ./
COPY service service
COPY deploy/compile_kernels.py deploy/entrypoint.sh deploy/
# Numba files a kernel under the processor that it was built for. The builder's may not be the user's, so build
# for a common baseline; the entry point asks for the same one.
RUN pip --python /opt/tremord/bin/python install --no-deps . \
    && pip --python /opt/tremord/bin/python check \
    && install -m 755 deploy/entrypoint.sh /opt/tremord/bin/entrypoint \
    && if [ "$(uname -m)" = x86_64 ]; then echo x86-64-v3; else echo generic; fi > /opt/tremord/cpu \
    && NUMBA_CPU_NAME="$(cat /opt/tremord/cpu)" NUMBA_CPU_FEATURES='' NUMBA_CACHE_DIR=/opt/tremord/kernels \
    /opt/tremord/bin/python deploy/compile_kernels.py \
    && chmod -R a+rX /opt/tremord

FROM python:3.11-slim-bookworm
# The link puts the default state_dir, which is beside the config, on the volume.
RUN install -d -o 9480 -g 9480 /var/lib/tremord \
    && install -d /etc/tremord \
    && ln -s /var/lib/tremord /etc/tremord/state
COPY --from=build /opt/tremord /opt/tremord
ENV PATH=/opt/tremord/bin:$PATH HOME=/tmp
USER 9480:9480
WORKDIR /var/lib/tremord
VOLUME /var/lib/tremord
EXPOSE 9480
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9480); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["entrypoint"]
CMD ["run", "/etc/tremord/tremord.toml", "--listen", "0.0.0.0:9480"]
