FROM python:3.11.13-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY schemas schemas
COPY twin twin
COPY services services
RUN python -m venv /opt/gatetwin \
    && /opt/gatetwin/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11.13-slim-bookworm
# A new volume takes its owner from the folder that it covers.
RUN useradd --create-home --uid 10001 gatetwin && install --directory --owner 10001 /data
COPY --from=build /opt/gatetwin /opt/gatetwin
ENV PATH=/opt/gatetwin/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/gatetwin
ENTRYPOINT ["gatetwin"]
CMD ["--help"]
