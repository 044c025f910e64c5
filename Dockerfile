FROM python:3.12-slim

COPY . /tmp/source
RUN pip install --no-cache-dir '/tmp/source[fetch]' \
    && rm -r /tmp/source \
    && useradd --create-home --uid 1000 caliop \
    && install --directory --owner caliop /workspace

USER caliop
ENV CALIOP_WORKSPACE=/workspace
VOLUME /workspace
EXPOSE 5006
HEALTHCHECK --start-period=5m CMD ["python", "-c", \
    "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:5006/health')"]
ENTRYPOINT ["caliop"]
# Refused without a login: give CALIOP_PASSWORD, or OAuth as in docs/hosting.md.
CMD ["serve", "--address", "0.0.0.0", "--no-browser"]
