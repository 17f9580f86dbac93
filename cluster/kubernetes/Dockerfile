# From the root of the repository: docker build -f cluster/kubernetes/Dockerfile -t my-team/mmeq .
FROM python:3.11-slim

COPY pyproject.toml README.md LICENSE* /source/
COPY mmeq /source/mmeq
COPY pipelines /source/pipelines
RUN pip install --no-cache-dir "/source[cluster,s3]" && rm -r /source && useradd --create-home --uid 1000 mmeq

ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER 1000
WORKDIR /home/mmeq
CMD ["mmeq", "--help"]
