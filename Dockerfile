FROM python:3.12-slim

COPY . /tmp/source
RUN pip install --no-cache-dir /tmp/source \
    && rm -r /tmp/source \
    && useradd --create-home --uid 1000 caliop \
    && install --directory --owner caliop /workspace

USER caliop
ENV CALIOP_WORKSPACE=/workspace
VOLUME /workspace
EXPOSE 5006
ENTRYPOINT ["caliop"]
CMD ["serve", "--address", "0.0.0.0", "--no-browser"]
