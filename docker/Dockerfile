# From the repository's root: docker build -f docker/Dockerfile -t chiprig .

# Any image with Python 3.11 or newer, its venv module, and libstdc++ for numpy.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
RUN python3 -m venv /opt/chiprig
COPY . /source
RUN /opt/chiprig/bin/pip install --no-cache-dir /source

FROM ${BASE_IMAGE}
COPY --from=build /opt/chiprig /opt/chiprig
ENV PATH=/opt/chiprig/bin:$PATH PYTHONUNBUFFERED=1
# A new volume takes its owner from the folder that it covers.
RUN mkdir /state && chown 10001:10001 /state
USER 10001:10001
EXPOSE 7400 7480
# A whole request, with $CHIPRIG_TOKEN, that the rig's own loop has to answer.
HEALTHCHECK --interval=3s --timeout=10s --start-period=60s CMD ["chiprig", "findings"]
ENTRYPOINT ["chiprig"]
CMD ["serve", "--host", "0.0.0.0"]
