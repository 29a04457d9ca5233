(** TPHOLs §4: algorithmic versions of [well_formed], [valid_execution] and [final_state]. *)

From Coq Require Import Bool String.
From TSO Require Export Axiomatic Finite.

(** The sets and relations of an event structure and a witness, computed once. *)
Record candidate := {
  structure : event_structure;
  witness : execution_witness;
  is_event : event → bool;
  iico_pairs : event * event → bool;
  mo_pairs : event * event → bool
}.

Definition prepare E X := {|
  structure := E;
  witness := X;
  is_event := event_set (events E);
  iico_pairs := event_relation (intra_causality E);
  mo_pairs := event_relation (memory_order X)
|}.

Section Clauses.
  Variable c : candidate.
  Notation E := (structure c).
  Notation X := (witness c).

  Definition all_of (is : event → bool) := filter is (events E).
  Definition one_of (is : event → bool) e := is_event c e && is e.

  Definition iicob e1 e2 := iico_pairs c (e1, e2).
  Definition mob e1 e2 := mo_pairs c (e1, e2).
  Definition pob e1 e2 :=
    proc_of e1 == proc_of e2 &&
    ((poi (iiid e1) <? poi (iiid e2))%N && (is_event c e1 && is_event c e2))
    || iicob e1 e2.

  Definition partial_orderb pairs (r : event → event → bool) (domain : event → bool) :=
    every (x, y) in pairs,
      domain x && domain y && negb (x == y) && every z in events E, r y z ==> r x z.

  Definition maximalb (es : list event) (r : event → event → bool) x :=
    member x es && every y in es, r x y ==> x == y.

  Definition is_empty (es : list event) := match es with [] => true | _ => false end.

  Definition unique_idsb := distinct (map (λ e, (iiid e, eiid e)) (events E)).

  Definition known_procsb := every e in events E, member (proc_of e) (procs E).

  Definition own_registersb :=
    every e in events E, match loc e with Some (Location_reg p _) => p == proc_of e | _ => true end.

  Definition intra_causality_localb := every (e1, e2) in intra_causality E, iiid e1 == iiid e2.

  Definition intra_causality_orderb := partial_orderb (intra_causality E) iicob (is_event c).

  Definition mem_writes_lastb := every (e1, _) in intra_causality E, negb (one_of is_mem_write e1).

  Definition no_internal_racesb :=
    every ew in all_of is_write, every e in events E,
      iiid ew == iiid e ==> loc ew == loc e ==> ew == e || (iicob ew e || iicob e ew).

  Definition atomic_instructionsb :=
    every es in atomicity E, every e1 in es,
      is_event c e1 && every e2 in events E, Bool.eqb (member e2 es) (iiid e2 == iiid e1).

  Definition atomic_mem_accessb := every es in atomicity E, some e in es, is_mem e.

  Definition mo_partial_orderb := partial_orderb (memory_order X) mob (one_of is_mem).

  Definition mo_linear_orderb :=
    let mem_writes := all_of is_mem_write in
    every x in mem_writes, every y in mem_writes, x == y || (mob x y || mob y x).

  Definition reads_from_map_candidatesb :=
    every (ew, er) in rfmap X,
      one_of is_read er && (one_of is_write ew && (loc ew == loc er && value_of ew == value_of er)).

  Definition previous er (order : event → event → bool) :=
    filter (λ ew, order ew er && loc ew == loc er) (all_of is_write).

  Definition visible er := (previous er mob ++ previous er pob)%list.

  Definition check_rfmap_writtenb :=
    every (ew, er) in rfmap X,
      if is_mem ew then maximalb (visible er) mob ew else maximalb (previous er pob) pob ew.

  Definition has_source er := some edge in rfmap X, snd edge == er.

  Definition has_initial_value er :=
    match loc er with Some l => value_of er == initial_state X l | None => false end.

  Definition check_rfmap_initialb :=
    every er in all_of is_read,
      negb (has_source er) ==> has_initial_value er && is_empty (visible er).

  Definition mo_po_read_accessb :=
    every er in all_of is_mem_read, every e in all_of is_mem, pob er e ==> mob er e.

  Definition mo_po_write_writeb :=
    every ew1 in all_of is_mem_write, every ew2 in all_of is_mem_write, pob ew1 ew2 ==> mob ew1 ew2.

  Definition mo_po_mfenceb :=
    let mfences := all_of is_mfence in
    every ew in all_of is_mem_write, every er in all_of is_mem_read, every ef in mfences,
      pob ew ef && pob ef er ==> mob ew er.

  Definition mo_po_access_lockb :=
    every e1 in all_of is_mem, every e2 in all_of is_mem, every es in atomicity E,
      (member e1 es || member e2 es) && pob e1 e2 ==> mob e1 e2.

  Definition mo_atomicityb :=
    every es in atomicity E, every e in all_of is_mem,
      negb (member e es) ==>
      (every e' in es, one_of is_mem e' ==> mob e e') ||
      (every e' in es, one_of is_mem e' ==> mob e' e).

  Definition final_valueb l v :=
    let writes := filter (λ ew, loc ew == Some l) (all_of is_write) in
    let order := match l with Location_mem _ => mob | Location_reg _ _ => pob end in
    (some ew in filter (maximalb writes order) writes, value_of ew == Some v)
    || is_empty writes && initial_state X l == Some v.

  Definition final_stateb claims := every (l, v) in claims, final_valueb l v.

  Open Scope string_scope.

  Definition identity_clauses := [("unique_ids", unique_idsb)].

  Definition shape_clauses := [
    ("known_procs", known_procsb);
    ("own_registers", own_registersb);
    ("intra_causality_local", intra_causality_localb);
    ("intra_causality_order", intra_causality_orderb);
    ("mem_writes_last", mem_writes_lastb);
    ("no_internal_races", no_internal_racesb);
    ("atomic_instructions", atomic_instructionsb);
    ("atomic_mem_access", atomic_mem_accessb)
  ].

  Definition validity_clauses := [
    ("partial_order", mo_partial_orderb);
    ("linear_order", mo_linear_orderb);
    ("reads_from_map_candidates", reads_from_map_candidatesb);
    ("check_rfmap_written", check_rfmap_writtenb);
    ("check_rfmap_initial", check_rfmap_initialb);
    ("mo_po_read_access", mo_po_read_accessb);
    ("mo_po_write_write", mo_po_write_writeb);
    ("mo_po_mfence", mo_po_mfenceb);
    ("mo_po_access_lock", mo_po_access_lockb);
    ("mo_atomicity", mo_atomicityb)
  ].

  Definition outcome_clauses claims := [("final_state", final_stateb claims)].
End Clauses.

Definition failing (clauses : list (string * bool)) :=
  map fst (filter (λ clause, negb (snd clause)) clauses).

Definition check_well_formed (c : candidate) :=
  match failing (identity_clauses c) with
  | [] => failing (shape_clauses c)
  | names => names
  end.

Definition check_valid_execution (c : candidate) := failing (validity_clauses c).

(** The names of the clauses that fail, in the first stage where any does. *)
Definition check E X (claims : list (location * value)) : list string :=
  let c := prepare E X in
  match check_well_formed c with
  | [] => check_valid_execution c ++ failing (outcome_clauses c claims)
  | names => names
  end.

Fixpoint lookup_state (entries : list (location * value)) (l : location) : option value :=
  match entries with
  | [] => None
  | (l', v) :: rest => if l == l' then Some v else lookup_state rest l
  end.
