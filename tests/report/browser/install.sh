#!/bin/bash
# Install Debian's Chromium, its usual fonts and a reader of PDF files, if they are missing.
set -euo pipefail
if command -v chromium pdftotext | wc -l | grep -qx 2; then
    exit 0
fi
as_root=$([ "$(id -u)" = 0 ] || echo sudo)
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    chromium fonts-dejavu-core fonts-liberation poppler-utils
