(** Theorem 2: a partial memory order can be made linear. Each read is put as early as it can go,
    after only those writes that already preceded it, so that its previous writes stay the same. *)

From TSO Require Import Basics.

(** Validity survives new edges, so long as none starts at a write. *)
Lemma valid_extension E X X' :
  valid_execution E X → extends X' X → partial_order (mo X') (mem_accesses E) →
  (∀ ew e, mem_writes E ew → mo X' ew e → mo X ew e) → valid_execution E X'.
Proof.
  intros [_ linear candidates written unwritten read_access write_write mfence lock atomic]
    [more same_rf same_initial] order from_write.
  assert (∀ ew e, writes E ew → mo X' ew e → mo X ew e) as no_new.
  { intros ew e write edge. apply from_write, edge.
    apply (written_to_memory write), (order_domain _ _ order _ _ edge). }
  assert (∀ er ew, visible_writes E X' er ew ↔ visible_writes E X er ew) as same_visible.
  { intros er ew. specialize (more ew er). specialize (no_new ew er).
    unfold visible_writes, union, previous_writes. tauto. }
  split; eauto.
  - intros x Hx y Hy. destruct (linear x Hx y Hy) as [|[]]; auto.
  - intros ew er edge%same_rf. auto.
  - intros ew er edge%same_rf. specialize (written ew er edge). destruct (is_mem ew); trivial.
    destruct written as [visible newest]. split; [now apply same_visible|].
    intros other ?%same_visible ?%no_new; [auto | now apply (candidates ew er)].
  - intros er read none. destruct (unwritten er read) as [value nothing].
    + intros [ew ?%same_rf]. eauto.
    + rewrite same_initial. split; trivial. intros ew ?%same_visible. now apply (nothing ew).
  - intros es Hes e access outside. destruct (atomic es Hes e access outside); auto.
Qed.

Section Linearise.
  Variables (E : event_structure) (X : execution_witness).
  Hypothesis valid : valid_execution E X.
  Let order := mo_partial_order E X valid.

  Definition write_up_to (e ew : event) :=
    is_mem_write ew && (ew == e || member (ew, e) (memory_order X)).

  Lemma decides_write_up_to e ew :
    write_up_to e ew = true ↔ is_mem_write ew = true ∧ (ew = e ∨ mo X ew e).
  Proof.
    apply decides_and, decides_or; [apply decides_true | apply decides_eq | apply decides_member].
  Qed.

  Definition position (e : event) : key :=
    (count (write_up_to e) (events E), rank E (memory_order X) e, 0).

  Lemma position_follows_mo e1 e2 : mo X e1 e2 → key_lt (position e1) (position e2).
  Proof.
    intros edge. pose proof (rank_lt (E := E) order (λ _ access, proj1 access) edge).
    enough (count (write_up_to e1) (events E) ≤ count (write_up_to e2) (events E)) by (simpl; lia).
    apply count_le. intros ew _. rewrite !decides_write_up_to.
    intros [? [->|]]; eauto using (order_transitive _ _ order).
  Qed.

  Lemma position_before_write ew e :
    mem_writes E ew → ew ≠ e → ¬ mo X ew e → key_lt (position e) (position ew).
  Proof.
    intros write other unordered. left. pose proof write as [event kind].
    apply count_lt with (y := ew); rewrite ?decides_write_up_to; try tauto.
    intros ew' event'. rewrite !decides_write_up_to. intros [kind' before]. split; trivial.
    destruct (mo_linear_order E X valid ew' (conj event' kind') ew write) as [|[|after]]; auto.
    destruct unordered, before as [<-|]; eauto using (order_transitive _ _ order).
  Qed.

  Lemma linearisation : ∃ X', extends X' X ∧ linear_valid_execution E X'.
  Proof.
    destruct (linear_by_key position (nodup eq_dec (filter is_mem (events E))) (mem_accesses E))
      as (pairs & order' & linear & by_key).
    { apply NoDup_nodup. }
    { intro. rewrite nodup_In. apply filter_In. }
    set (X' := {| memory_order := pairs; rfmap := rfmap X; initial_state := initial_state X |}).
    assert (extends X' X) as extension.
    { split; try easy. intros e1 e2 edge. destruct (order_domain _ _ order _ _ edge).
      apply by_key; auto using position_follows_mo. }
    exists X'. do 2 (split; trivial). apply (valid_extension E X X' valid extension order').
    intros ew e write edge. destruct (in_dec eq_dec (ew, e) (memory_order X)); trivial.
    destruct (order_domain _ _ order' _ _ edge), (order_asymmetric order' edge).
    apply by_key, position_before_write; trivial.
    intros ->. exact (order_irreflexive _ _ order' _ edge).
  Qed.
End Linearise.
