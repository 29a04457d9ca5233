(** x86-TSO in terms of time, and that on write-back memory it is Ex86. *)

From TSO Require Export Schedules WriteBack.

Definition overtakes_stores e := match kind e with Load | Fence Lfence => true | _ => false end.
Definition drains e := match kind e with Update | Fence Mfence => true | _ => false end.

Section TsoTimes.
  Variables (sys : system) (G : list op).

  (** All of program order, except from what is buffered to a load with no drain between. *)
  Definition tso_order (a b : op) :=
    In a G ∧ In b G ∧ po a b ∧
    (overtakes_stores a = true ∨ drains a = true ∨ overtakes_stores b = false ∨
     ∃ m, In m G ∧ drains m = true ∧ po a m ∧ po m b).

  Record tso_times (t : op → nat) (X : execution) : Prop := {
    tso_coherent : coherent_times sys G t X;
    tso_kept : ∀ a b, accessing a → accessing b → tso_order a b → t a < t b
  }.

  Lemma tso_order_transitive a b c : tso_order a b → tso_order b c → tso_order a c.
  Proof.
    intros (? & ? & ab & first) (_ & ? & bc & second). do 2 (split; trivial).
    split; [exact (op_po_transitive _ _ _ ab bc)|].
    destruct first as [|[|[heavy|(m & ? & ? & ? & ?)]]];
      [auto | auto | | eauto 12 using op_po_transitive].
    destruct second as [|[|[|(m & ? & ? & ? & ?)]]];
      [congruence | eauto 12 | auto | eauto 12 using op_po_transitive].
  Qed.

  Hypotheses (ordered : in_program_order G) (cacheable : write_back sys G).

  Lemma write_back_keeps a b : In a G → In b G →
    (keeps sys a b = true →
      overtakes_stores a = true ∨ drains a = true ∨ overtakes_stores b = false) ∧
    (overtakes_stores a = true ∨ drains a = true ∨ drains b = true ∨ writing a = true ∧
      writing b = true →
     keeps sys a b = true).
  Proof.
    intros in_a in_b. pose proof (no_streams _ _ cacheable a in_a) as plain_a.
    pose proof (no_streams _ _ cacheable b in_b) as plain_b.
    unfold keeps, class_of, overtakes_stores, drains, writing.
    rewrite (intels_table _ _ cacheable), !(all_write_back _ _ cacheable) by trivial.
    clear - plain_a plain_b.
    destruct (kind a) as [| | | |[]| |], (kind b) as [| | | |[]| |];
      try destruct (plain_a eq_refl); try destruct (plain_b eq_refl);
      (split; [auto | intros [|[|[|[]]]]; reflexivity || discriminate]).
  Qed.

  Lemma consistent_of_tso t X : tso_times t X → consistent sys G X.
  Proof.
    intros [timed kept]. apply (consistent_by_times sys G t timed ordered).
    set (upto a b := a = b ∨ tso_order a b).
    assert (∀ a b c, upto a b → upto b c → upto a c) as chain.
    { intros a b c [->|] [->|]; unfold upto; eauto using tso_order_transitive. }
    assert (∀ a b, accessing a → accessing b → upto a b → t a ≤ t b) as rising.
    { intros a b ? ? [->|?%kept]; trivial. lia. }
    apply (acyclic_within _ (λ x y, tso_order x y ∨
      ∃ a b, accessing a ∧ accessing b ∧ t a < t b ∧ upto x a ∧ upto b y)).
    - intros x y [(? & ? & ? & order)|[edge ?]]; [left | right].
      + apply write_back_keeps in order; trivial. unfold tso_order. tauto.
      + apply (communication_times sys G t timed ordered) in edge. exists x, y. unfold upto. tauto.
    - intros x y z [xy|(a & b & ? & ? & ? & ? & by_)] [yz|(c & d & ? & ? & ? & yc & ?)].
      + eauto using tso_order_transitive.
      + right. exists c, d. repeat (split; trivial). apply (chain _ y); [now right | trivial].
      + right. exists a, b. repeat (split; trivial). apply (chain _ y); [trivial | now right].
      + right. exists a, d. repeat (split; trivial). enough (t b ≤ t c) by lia. eauto.
    - intros x [(_ & _ & ?%op_po_irreflexive & _)|(a & b & ? & ? & ? & ? & ?)]; trivial.
      enough (t b ≤ t a) by lia. eauto.
  Qed.

  Lemma tso_of_consistent X : coherent_table intel → consistent sys G X → ∃ t, tso_times t X.
  Proof.
    rewrite <- (intels_table _ _ cacheable). intros coherent valid.
    destruct (schedule_of_consistent sys G ordered coherent X valid) as (D & ok & all & explained).
    exists (time D). split; [now apply times_of_schedule|].
    assert (∀ a b, In a G → In b G → po a b →
      overtakes_stores a = true ∨ drains a = true ∨ drains b = true ∨ writing a = true ∧
        writing b = true →
      time D a < time D b) as kept.
    { intros a b ? ? ? ?. apply (scheduled_ppo sys G); auto. repeat (split; [assumption|]).
      now apply write_back_keeps. }
    intros a b access_a access_b (? & ? & ? & [|[|[heavy|(m & ? & ? & ? & ?)]]]); auto.
    - apply kept; trivial. revert access_a access_b heavy. clear.
      unfold accessing, overtakes_stores, drains. by_op_kind.
    - transitivity (time D m); auto 6.
  Qed.
End TsoTimes.
