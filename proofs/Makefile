# Needs Coq 8.16, OCaml, ocamlfind and Yojson. On Debian 12:
#   apt-get install make coq ocaml ocaml-findlib libyojson-ocaml-dev

PREFIX ?= $(or $(CARGO_HOME),$(HOME)/.cargo)
OCAMLOPT = ocamlfind ocamlopt -I _build -package yojson
DRIVER = checker/witness_file.ml checker/query.ml checker/main.ml

.PHONY: all theories install clean
.DELETE_ON_ERROR:

all: _build/tso-checker

theories: Makefile.coq
	$(MAKE) --no-print-directory -f Makefile.coq
	./audit Theorems.v Examples.v Slides.v RaceExamples.v

Makefile.coq: _CoqProject
	coq_makefile -f $< -o $@

# The checker is only ever extracted from proofs that have passed the audit.
_build/extracted.ml: checker/Extract.v $(wildcard model/*.v checker/*.v) | theories
	mkdir -p _build
	cd _build && coqc -R .. TSO ../checker/Extract.v

_build/tso-checker: _build/extracted.ml $(DRIVER)
	cp $(DRIVER) _build
	$(OCAMLOPT) -w -a -c _build/extracted.mli _build/extracted.ml
	$(OCAMLOPT) -w +a-4-40-42-44-45-70 -warn-error +a -strict-sequence -linkpkg \
	  _build/extracted.cmx $(addprefix _build/,$(notdir $(DRIVER))) -o $@

install: _build/tso-checker
	install -D $< "$(PREFIX)/bin/tso-checker"

clean:
	rm -rf _build Makefile.coq Makefile.coq.conf .Makefile.coq.d .lia.cache .nia.cache
	find . \( -name '*.vo' -o -name '*.vo[ks]' -o -name '*.glob' -o -name '.*.aux' \) -delete
