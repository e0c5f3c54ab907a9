# Any image with Python 3.11 or later and its venv module will do as the base.
ARG BASE=python:3.13-slim
FROM ${BASE}

ENV PATH=/opt/wolfepack/bin:$PATH PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1

# The dependencies get a layer of their own, so that a change to the source rebuilds in seconds.
COPY pyproject.toml /usr/src/wolfepack/
RUN python3 -m venv /opt/wolfepack \
    && python -c "import tomllib; \
project = tomllib.load(open('/usr/src/wolfepack/pyproject.toml', 'rb'))['project']; \
print(*project['dependencies'], *project['optional-dependencies']['dashboard'], sep='\n')" \
    | pip install --requirement /dev/stdin

COPY . /usr/src/wolfepack/
RUN pip install '/usr/src/wolfepack[dashboard]' \
    && useradd --non-unique --uid 1000 --create-home wolfepack

USER 1000:1000
WORKDIR /home/wolfepack
ENTRYPOINT ["wolfepack"]
CMD ["--help"]
