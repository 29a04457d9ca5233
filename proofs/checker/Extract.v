(** Extracts the checker. Numbers stay Coq's own, so no arithmetic of OCaml's is trusted. *)

From Coq Require Import ExtrOcamlBasic ExtrOcamlString.
From TSO Require Import Checker.

Extraction "extracted.ml" check lookup_state N.add N.mul.
