(** The search for a valid execution of an event structure that ends in a given state. It tries the
    linear memory orders, and drops one as soon as its beginning breaks an axiom. *)

From Coq Require Import Bool.
From TSO Require Export Checker Orders.

Section Search.
  Variables (E : event_structure) (initial : location → option value)
            (claims : list (location * value)).

  Definition sourceless (order : list event) :=
    {| memory_order := list_order (rev order); rfmap := []; initial_state := initial |}.

  Definition is_source (c : candidate) (edge : event * event) :=
    let (ew, er) := edge in
    loc ew == loc er &&
    if is_mem ew then maximalb (visible c er) (mob c) ew
    else maximalb (previous c er (pob c)) (pob c) ew.

  (** A linear memory order determines the source of every read. *)
  Definition witness_for (order : list event) :=
    let c := prepare E (sourceless order) in {|
      memory_order := list_order (rev order);
      rfmap := filter (is_source c) (list_prod (all_of c is_write) (all_of c is_read));
      initial_state := initial
    |}.

  Definition writes_into (l : option location) ew := is_write ew && loc ew == l.

  Definition value_after (past : list event) (l : location) :=
    match find (writes_into (Some l)) past with Some ew => value_of ew | None => initial l end.

  Definition must_precede (c : candidate) (edge : event * event) :=
    let (e1, e2) := edge in
    pob c e1 e2 &&
    (is_mem_read e1 || is_mem_write e2 ||
     (some ef in all_of c is_mfence, pob c e1 ef && pob c ef e2) ||
     some es in atomicity E, member e1 es || member e2 es).

  Definition can_read (c : candidate) (past rest : list event) (er : event) :=
    match filter (λ ew, writes_into (loc er) ew && pob c ew er) rest, loc er with
    | [], Some l => value_of er == value_after past l
    | buffered, _ => some ew in buffered, value_of ew == value_of er
    end.

  Definition interrupts (past rest : list event) (e : event) :=
    some es in atomicity E,
      negb (member e es) && (some e1 in past, member e1 es) && some e2 in rest, member e2 es.

  Definition may_come_next (c : candidate) (kept : event * event → bool) past rest e :=
    (every e' in rest, negb (kept (e', e))) && (is_read e ==> can_read c past rest e) &&
    negb (interrupts past rest e).

  Definition memory_as_claimed (order : list event) :=
    every (l, v) in claims,
      match l with Location_mem _ => value_after order l == Some v | _ => true end.

  Definition accept_order (order rest : list event) :=
    if is_empty rest && memory_as_claimed order then
      let X := witness_for order in
      match check E X claims with [] => Some X | _ => None end
    else None.

  Definition search : option execution_witness :=
    let c := prepare E (sourceless []) in
    let accesses := all_of c is_mem in
    let kept := event_relation (filter (must_precede c) (list_prod accesses accesses)) in
    find_order (may_come_next c kept) accept_order accesses.
End Search.
