# One image for the API, the scheduler and the workers, which must all be of the same release.
# Build it from the repository's root: docker build -f deploy/Dockerfile -t hydrovault:1.1.0 .

FROM python:3.11-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/hydrovault \
    && /opt/hydrovault/bin/pip install --no-cache-dir --constraint constraints.txt \
        ".[age,azure,gcs,postgres]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/hydrovault hydrovault
COPY --from=build /opt/hydrovault /opt/hydrovault
ENV PATH=/opt/hydrovault/bin:$PATH
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/hydrovault
EXPOSE 8000
CMD ["hydrovault", "serve", "--host=0.0.0.0"]
