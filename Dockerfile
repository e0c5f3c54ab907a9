# Any image with Python 3.11 or later and its venv module will do as the base.
ARG BASE=python:3.13-slim
FROM ${BASE}

ENV PATH=/opt/wolfepack/bin:$PATH PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1
WORKDIR /tmp
ENTRYPOINT ["wolfepack"]
CMD ["--help"]

# The dependencies get a layer of their own, which a change to the source leaves alone.
# Only modules that get imported are compiled, to keep it small.
COPY pyproject.toml /usr/src/wolfepack/
RUN useradd --non-unique --uid 1000 --create-home wolfepack \
    && python3 -m venv /opt/wolfepack \
    && python -c "import tomllib; \
project = tomllib.load(open('/usr/src/wolfepack/pyproject.toml', 'rb'))['project']; \
extras = project['optional-dependencies']; \
print(*project['dependencies'], *extras['dashboard'], *extras['formats'], sep='\n')" \
    | pip install --no-compile --requirement /dev/stdin \
    && python -m compileall -q -j 0 -x '/(tests|plotly)/' /opt/wolfepack

COPY . /usr/src/wolfepack/
RUN pip install '/usr/src/wolfepack[dashboard,formats]'
USER 1000:1000
