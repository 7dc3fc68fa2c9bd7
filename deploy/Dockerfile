# One image for the API, coordinators and workers. From the repository's root:
#   docker build --file deploy/Dockerfile --tag paretoq:0.2.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/paretoq \
    && /opt/paretoq/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/paretoq /opt/paretoq
RUN useradd --uid 10001 --create-home paretoq \
    && install --directory --owner paretoq /data
ENV PATH=/opt/paretoq/bin:$PATH
USER 10001
EXPOSE 8000 9100
ENTRYPOINT ["paretoq"]
CMD ["serve", "--host", "0.0.0.0", "--data", "/data"]
