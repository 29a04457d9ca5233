(** The checker and the search for Ex86 and PEx86 decide [possible]. *)

From TSO Require Export Cuts.

Lemma in_program_orderb_true G : in_program_orderb G = true ↔ in_program_order G.
Proof.
  induction G as [|e G IH]; simpl; [split; constructor|].
  rewrite andb_true_iff, IH, forallb_forall. setoid_rewrite implies_true.
  setoid_rewrite N.eqb_eq. setoid_rewrite precedes_true. rewrite <- Forall_forall.
  split; [intros []; now constructor | now intros []%StronglySorted_inv].
Qed.

Section Correct.
  Variables (sys : system) (G : list op) (claims : list (N * N)).
  Hypothesis ordered : in_program_order G.

  Lemma shows_end D : shows sys AtEnd claims D (remaining G D) = true ↔
    incl G D ∧ ∀ a v, In (a, v) claims → v = value_from sys a (latest D a).
  Proof.
    pose proof (in_remaining G D) as left_over. simpl. destruct (remaining G D) as [|e rest].
    - rewrite forallb_forall. split; [|intros [_ ?] [a v] ?; apply eqb_true; auto].
      intros values. split; [|intros a v ?%values; now apply eqb_true].
      intros e ?. destruct (in_dec eq_dec e D); trivial. now destruct (proj2 (left_over e)).
    - split; [easy|]. intros [all _].
      destruct (proj1 (left_over e)) as [?%all ?]; [now left | easy].
  Qed.

  Lemma possible_at_end : coherent_table (ordering sys) →
    (possible sys G AtEnd claims ↔ ∃ D, check_schedule sys G AtEnd claims D = true).
  Proof.
    intros coherent. unfold check_schedule. setoid_rewrite andb_true_iff. setoid_rewrite shows_end.
    split.
    - intros (X & (D & ok & all & explained)%schedule_of_consistent & ends); trivial.
      exists D. do 2 (split; trivial). intros a v (s & ? & ? & ->)%ends. f_equal.
      now apply (final_is_latest sys G ordered coherent D X).
    - intros (D & ok & all & values). pose proof (explains_own G D (scheduled_once _ _ _ ok)).
      exists (execution_of G D).
      split; [now apply (consistent_of_schedule sys G ordered coherent D)|].
      intros a v ->%values. exists (latest D a). apply and_assoc. split; trivial.
      now apply (final_is_latest sys G ordered coherent D).
  Qed.

  Lemma gives_true a s :
    gives sys claims a s = true ↔ ∀ v, In (a, v) claims → v = value_from sys a s.
  Proof.
    unfold gives. rewrite forallb_forall. split.
    - intros all v claim%all. destruct (eqb_spec a a); [now apply eqb_true | easy].
    - intros values [a' v] ?. destruct (eqb_spec a' a) as [->|]; trivial. apply eqb_true. auto.
  Qed.

  Lemma possible_after_crash : persistent_table (ordering sys) →
    (possible sys G AfterCrash claims ↔ ∃ D, check_schedule sys G AfterCrash claims D = true).
  Proof.
    intros table. unfold check_schedule. simpl. setoid_rewrite andb_true_iff.
    setoid_rewrite forallb_forall. split.
    - intros (m & (D & kept & ok & ? & values)%axioms_leave_iff & claimed); trivial.
      exists D. split; trivial. intros [a _] _. apply existsb_exists. exists (kept a).
      split; [apply in_survivors; eauto using scheduled_once|]. apply gives_true.
      now intros v <-%claimed.
    - intros (D & ok & shown). pose proof (scheduled_once _ _ _ ok) as once.
      set (kept a := match find (gives sys claims a) (survivors sys a [] D) with
                     | Some s => s | None => latest D a end).
      exists (λ a, value_from sys a (kept a)). split.
      + apply axioms_leave_iff; trivial. exists D, kept. do 2 (split; trivial). intros a.
        unfold kept.
        destruct (find _ _) eqn:found; [|now apply (survives_latest sys [])].
        apply find_some in found as []. now apply in_survivors.
      + intros a v claim. unfold kept. destruct (find _ _) eqn:found.
        * apply find_some in found as [_ given]. symmetry. now apply (proj1 (gives_true _ _) given).
        * apply shown, existsb_exists in claim as (s & ?%(find_none _ _ found) & ?). congruence.
  Qed.

  Lemma search_schedule_sound when D :
    search_schedule sys G when claims = Some D → check_schedule sys G when claims D = true.
  Proof.
    intros (D' & ok & accepted)%find_order_sound. destruct (shows _ _ _ D' _) eqn:shown; [|easy].
    injection accepted as <-. unfold check_schedule. now rewrite ok.
  Qed.

  Lemma search_schedule_complete when D :
    check_schedule sys G when claims D = true → search_schedule sys G when claims ≠ None.
  Proof.
    intros [ok shown]%andb_prop failed. apply find_order_complete with (D := D) in failed; trivial.
    now rewrite shown in failed.
  Qed.
End Correct.
