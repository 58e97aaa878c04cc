# The image holds one static binary, which build.sh makes and puts beside this file.

FROM scratch AS empty
WORKDIR /empty

FROM scratch
COPY occrun /bin/occrun
# A named volume that is mounted here takes this owner, so `occrun keygen` can write to it.
COPY --from=empty --chown=65532:65532 /empty /keys
WORKDIR /work
USER 65532:65532
EXPOSE 7400/udp
ENTRYPOINT ["/bin/occrun"]
CMD ["--help"]
