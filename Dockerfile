FROM python:3.11-slim

WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY service service
COPY workers workers
COPY migrations migrations
RUN pip install --no-cache-dir --constraint constraints.txt ".[demo,ml,yahoo]" \
    && useradd --system --uid 10001 --create-home volcast \
    && install -d -o volcast /data

USER 10001
WORKDIR /data
ENV VOLCAST_DATA_DIR=/data
# A new volume starts with these kernels. They are keyed by processor: on another kind, the first start compiles its own.
RUN volcast compile
VOLUME /data
EXPOSE 8000
CMD ["volcast", "serve", "--host", "0.0.0.0", "--port", "8000"]
