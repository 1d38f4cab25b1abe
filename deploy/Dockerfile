# The image holds one static binary. `deploy/up` builds it and puts it in image/.
FROM scratch
COPY --chown=65532:65532 image/ /
ENV PATH=/bin
USER 65532:65532
WORKDIR /work
EXPOSE 7460
HEALTHCHECK --interval=5s --timeout=5s --retries=3 CMD ["kith", "health"]
ENTRYPOINT ["kith"]
CMD ["--help"]
