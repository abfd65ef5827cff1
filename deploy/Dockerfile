# From the project's root: docker build --file deploy/Dockerfile --tag vidfix .
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/vidfix && /opt/vidfix/bin/pip install --no-cache-dir "/source[mqtt]"

FROM python:3.11-slim
COPY --from=build /opt/vidfix /opt/vidfix
RUN useradd --uid 1000 --no-create-home vidfix \
    && install --directory --owner vidfix /cache /recordings
ENV PATH=/opt/vidfix/bin:$PATH NUMBA_CACHE_DIR=/cache
USER 1000
# Kernels are compiled for the processor that runs them, so they cannot be part of the image.
VOLUME /cache
EXPOSE 8555
HEALTHCHECK --start-period=30s CMD ["python", "-c", \
    "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8555); c.request('GET', '/health'); assert c.getresponse().status == 200"]
ENTRYPOINT ["vidfix"]
CMD ["serve", "/config/cameras.yaml"]
