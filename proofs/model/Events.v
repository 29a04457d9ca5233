(** Events and event structures: the opening of TPHOLs §3. *)

From TSO Require Export Relations.

Notation processor := N (only parsing).
Notation register := N (only parsing).
Notation address := N (only parsing).
Notation value := N (only parsing).

Inductive location :=
| Location_reg (p : processor) (r : register)
| Location_mem (a : address).

(** An instance of an instruction: its processor and its program order index. *)
Record instruction := { proc : processor; poi : N }.

Inductive dirn := R | W.
Inductive barrier := Lfence | Sfence | Mfence.

Inductive action :=
| Access (d : dirn) (l : location) (v : value)
| Barrier (b : barrier).

Record event := { eiid : N; iiid : instruction; action_of : action }.

Record event_structure := {
  procs : list processor;
  events : list event;
  intra_causality : list (event * event);
  atomicity : list (list event)
}.

Definition proc_of e := proc (iiid e).

Definition loc e :=
  match action_of e with Access _ l _ => Some l | Barrier _ => None end.
Definition value_of e :=
  match action_of e with Access _ _ v => Some v | Barrier _ => None end.

Definition is_read e := match action_of e with Access R _ _ => true | _ => false end.
Definition is_write e := match action_of e with Access W _ _ => true | _ => false end.
Definition is_mem e := match loc e with Some (Location_mem _) => true | _ => false end.
Definition is_mem_read e := (is_mem e && is_read e)%bool.
Definition is_mem_write e := (is_mem e && is_write e)%bool.
Definition is_mfence e := match action_of e with Barrier Mfence => true | _ => false end.

Section EventStructure.
  Variable E : event_structure.

  Definition those (is : event → bool) : set event := λ e, In e (events E) ∧ is e = true.

  Definition reads := those is_read.
  Definition writes := those is_write.
  Definition mem_reads := those is_mem_read.
  Definition mem_writes := those is_mem_write.
  Definition mem_accesses := those is_mem.
  Definition mfences := those is_mfence.

  Definition iico : reln event := λ e1 e2, In (e1, e2) (intra_causality E).

  Definition po_strict : reln event := λ e1 e2,
    proc_of e1 = proc_of e2 ∧ (poi (iiid e1) < poi (iiid e2))%N ∧
    In e1 (events E) ∧ In e2 (events E).

  Definition po_iico : reln event := λ e1 e2, po_strict e1 e2 ∨ iico e1 e2.

  (** The paper omits its conditions. These are the ones under which the theorems are proved. *)
  Record well_formed : Prop := {
    unique_ids : NoDup (map (λ e, (iiid e, eiid e)) (events E));

    known_procs : ∀ e, In e (events E) → In (proc_of e) (procs E);

    own_registers : ∀ e, In e (events E) →
      match loc e with Some (Location_reg p _) => p = proc_of e | _ => True end;

    intra_causality_local : ∀ e1 e2, iico e1 e2 → iiid e1 = iiid e2;

    intra_causality_order : partial_order iico (λ e, In e (events E));

    mem_writes_last : ∀ e1 e2, iico e1 e2 → ¬ mem_writes e1;

    no_internal_races : ∀ ew, writes ew → ∀ e, In e (events E) →
      iiid ew = iiid e → loc ew = loc e → ew = e ∨ iico ew e ∨ iico e ew;

    (** So the atomic sets are equal or disjoint: a partial equivalence relation. *)
    atomic_instructions : ∀ es, In es (atomicity E) → ∀ e1, In e1 es →
      In e1 (events E) ∧ ∀ e2, In e2 (events E) → (In e2 es ↔ iiid e2 = iiid e1);

    atomic_mem_access : ∀ es, In es (atomicity E) → ∃ e, In e es ∧ is_mem e = true
  }.

  (** The instructions that have a LOCK prefix. *)
  Definition locked (i : instruction) := ∃ es e, In es (atomicity E) ∧ In e es ∧ iiid e = i.
End EventStructure.
