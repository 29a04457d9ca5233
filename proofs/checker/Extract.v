(** Extracts the checker. Numbers stay Coq's own, so no arithmetic of OCaml's is trusted. *)

From Coq Require Import ExtrOcamlBasic ExtrOcamlString.
From TSO Require Import Checker Search DeadEnds.

Extraction "extracted.ml"
  check lookup_state N.add N.mul
  prepare check_well_formed search
  in_program_orderb check_schedule quick_search_schedule
  class_of intel amd sequential no_forwarding.
