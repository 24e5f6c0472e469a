# wfstlm with torch's CPU build and compiled kernels. See docs/compiling.md.
FROM python:3.11-slim-bookworm

WORKDIR /source
COPY . .
RUN pip install --no-cache-dir uv==0.8.0 \
    && uv pip install --no-cache --system --compile-bytecode --torch-backend cpu \
        torch==2.13.0 '.[audio,sphinx]'

# The kernels are for the kind of processor that builds the image. Any other compiles its own.
ENV NUMBA_CACHE_DIR=/opt/kernels HF_HOME=/cache/huggingface WFSTLM_CACHE=/cache/wfstlm
# torch asks for the user's name, which an id given at run time lacks.
ENV USER=wfstlm
RUN useradd --create-home --uid 1000 wfstlm \
    && install -d -o wfstlm /opt/kernels /data \
    && install -d -m 1777 /cache
USER 1000
WORKDIR /data
RUN wfstlm compile && chmod -R a+rX /opt/kernels

ENTRYPOINT ["wfstlm"]
CMD ["--help"]
